// Taking and leaving Python's global interpreter lock.
#pragma once

#include <nanobind/nanobind.h>
#include <unistd.h>

/// Python ends a daemon thread that asks for the GIL during exit, by unwinding it. That would abort
/// the process in nanobind's own guards, so the thread sleeps until the process has gone.
auto unless_exiting(auto take_gil) {
  try {
    return take_gil();
  } catch (...) {
    for (;;) pause();
  }
}

class HeldGil {
 public:
  HeldGil() : state_(unless_exiting(PyGILState_Ensure)) {}
  HeldGil(const HeldGil&) = delete;
  HeldGil& operator=(const HeldGil&) = delete;
  ~HeldGil() { PyGILState_Release(state_); }

 private:
  PyGILState_STATE state_;
};

class ReleasedGil {
 public:
  ReleasedGil() : state_(PyEval_SaveThread()) {}
  ReleasedGil(const ReleasedGil&) = delete;
  ReleasedGil& operator=(const ReleasedGil&) = delete;
  ~ReleasedGil() {
    unless_exiting([this] { PyEval_RestoreThread(state_); });
  }

 private:
  PyThreadState* state_;
};
