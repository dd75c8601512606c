// MKL asks these who made the CPU, and takes a generic path unless it is Intel.
// Preloaded, they make it choose by the CPU's instructions alone.

int mkl_serv_intel_cpu_true(void) { return 1; }
int mkl_serv_intel_cpu(void) { return 1; }
int mkl_serv_cpuiszen(void) { return 0; }
