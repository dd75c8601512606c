"""The kinds of file that hold named arrays. They know nothing of models."""
