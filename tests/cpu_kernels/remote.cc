// Runs kernel calls in another process: one with sanitizers, or another CPU's under an emulator.
//
// Built with -DSERVER and the kernels, this answers calls on its standard input and output.
// Otherwise it is a library of kernels like any other, which passes every call on to that.

#include <algorithm>
#include <cstdio>
#include <mutex>
#include <new>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>

#include "binding/call.h"

namespace jaxnmt::remote {

FILE *input = stdin, *output = stdout;

void Send(const void* data, int64_t size) {
  if (size && !std::fwrite(data, size, 1, output)) throw std::runtime_error("closed");
}

void Receive(void* data, int64_t size) {
  if (size && !std::fread(data, size, 1, input)) throw std::runtime_error("closed");
}

void SendNumber(int64_t x) { Send(&x, sizeof x); }

int64_t ReceiveNumber() {
  int64_t x;
  Receive(&x, sizeof x);
  return x;
}

template <typename T>
void SendList(const T* items, int64_t count) {
  SendNumber(count), Send(items, count * sizeof(T));
}

template <typename List>
List ReceiveList() {
  List list(ReceiveNumber(), 0);
  Receive(list.data(), list.size() * sizeof list[0]);
  return list;
}

int64_t BytesOf(const Array& array) {
  const Type type = array.type;
  if (type == Type::kBool || type == Type::kInt8 || type == Type::kUInt8) return array.size();
  return array.size() * (type == Type::kBfloat16 ? 2 : type == Type::kInt64 ? 8 : 4);
}

#ifdef SERVER

// Lets kernels cut up their work as for so many threads, and runs it backwards on one.
struct PretendThreads : Threads {
  int64_t threads;

  int64_t count() const override { return threads; }
  void Run(int64_t, int64_t tasks, Task task, const void* context) override {
    while (tasks--) task(context, tasks);
  }
};

// An array's own, aligned as XLA's are and with no byte to spare, so that a sanitizer sees its end.
class Memory {
 public:
  void* Allocate(int64_t bytes) { return data_ = operator new(bytes, kLine); }
  ~Memory() { operator delete(data_, kLine); }

 private:
  static constexpr std::align_val_t kLine{64};
  void* data_ = nullptr;
};

std::string AnswerOneCall() {
  const auto name = ReceiveList<std::string>();
  const auto settings = ReceiveList<std::vector<double>>();
  PretendThreads threads;
  threads.threads = ReceiveNumber();
  const int64_t operands = ReceiveNumber(), count = ReceiveNumber();
  std::vector<Array> arrays(count);
  std::vector<std::vector<int64_t>> shapes(count);
  std::vector<Memory> memory(count);
  for (int64_t i = 0; i < count; ++i) {
    shapes[i] = ReceiveList<std::vector<int64_t>>();
    arrays[i] = {nullptr, Type(ReceiveNumber()), int64_t(shapes[i].size()), shapes[i].data()};
    const int64_t twin = ReceiveNumber();
    arrays[i].data = twin < i ? arrays[twin].data : memory[i].Allocate(BytesOf(arrays[i]));
    Receive(arrays[i].data, BytesOf(arrays[i]));
  }
  const Call call{
      name.data(),     int64_t(name.size()),     arrays.data(), operands, count - operands,
      settings.data(), int64_t(settings.size()), &threads};
  const char* const error = jaxnmt_run(&call);
  SendList(error, error ? std::strlen(error) : 0);
  for (int64_t i = operands; i < count; ++i) Send(arrays[i].data, BytesOf(arrays[i]));
  std::fflush(output);
  return name;
}

// Once its input ends, it prints the kernels that were never called.
void Serve() {
  std::set<std::string, std::less<>> called;
  for (int next; (next = std::getc(input)) != EOF;) {
    std::ungetc(next, input);
    called.insert(AnswerOneCall());
  }
  for (const Kernel* kernel = Kernel::first; kernel; kernel = kernel->next) {
    if (!called.count(kernel->name)) std::puts(std::string(kernel->name).c_str());
  }
}

#else

JAXNMT_EXPORT void jaxnmt_connect(int from_server, int to_server) {
  input = fdopen(from_server, "r"), output = fdopen(to_server, "w");
}

JAXNMT_EXPORT const char* jaxnmt_run(const Call* call) try {
  static std::mutex mutex;
  const std::lock_guard<std::mutex> lock(mutex);
  const Array* const arrays = call->arrays;
  const int64_t count = call->operands + call->results;
  SendList(call->name, call->name_size);
  SendList(call->settings, call->setting_count);
  SendNumber(call->threads ? call->threads->count() : 1);
  SendNumber(call->operands), SendNumber(count);
  for (int64_t i = 0; i < count; ++i) {
    SendList(arrays[i].shape, arrays[i].rank);
    SendNumber(int64_t(arrays[i].type));
    // A result may share an operand's memory.
    auto same = [&](const Array& other) {
      return other.data == arrays[i].data && BytesOf(other) == BytesOf(arrays[i]);
    };
    SendNumber(std::find_if(arrays, arrays + i, same) - arrays);
    Send(arrays[i].data, BytesOf(arrays[i]));
  }
  std::fflush(output);
  thread_local std::string error;
  error = ReceiveList<std::string>();
  for (int64_t i = call->operands; i < count; ++i) Receive(arrays[i].data, BytesOf(arrays[i]));
  return error.empty() ? nullptr : error.c_str();
} catch (const std::runtime_error&) {
  return "the kernels' process has crashed";
}

#endif

}  // namespace jaxnmt::remote

#ifdef SERVER
int main() { jaxnmt::remote::Serve(); }
#endif
