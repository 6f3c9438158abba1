// A device that takes no time and still hands back true results, for timing the host. A first call
// records all that comes down from the emulated device, and later ones replay that.
#pragma once

#include <pthread.h>

#include <ctime>
#include <deque>

#include "gpu_stand_ins.hpp"

namespace superlin::bench {

inline double seconds_of(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

class Recorder {
 public:
  /// For a call that has `stand_ins` as its module.
  void record() {
    StandIns::install();
    emulated::device().on_download = [this](char* to, std::size_t size) {
      return [to, size, &copy = tape().downloads.emplace_back()] { copy.assign(to, size); };
    };
  }

  /// For one more call like the recorded one.
  void replay() {
    for (auto& [name, tape] : tapes_) tape.next = 0;
    callers_copying = others_copying = 0;
    emulated::device().does_nothing = true;
    emulated::device().on_launch = nullptr;
    emulated::device().on_download = [this, caller = pthread_self()](char* to, std::size_t size) {
      const double begun = seconds_of(CLOCK_THREAD_CPUTIME_ID);
      Tape& own = tape();
      if (own.downloads.at(own.next).size() != size)
        throw std::logic_error("the call differs from the one that was recorded");
      own.downloads[own.next++].copy(to, size);
      (pthread_equal(pthread_self(), caller) != 0 ? callers_copying : others_copying) +=
          seconds_of(CLOCK_THREAD_CPUTIME_ID) - begun;
      return nullptr;
    };
  }

  StandIns stand_ins;
  /// The seconds of the calling thread, and of the others, in the replay's own copies.
  double callers_copying = 0, others_copying = 0;

 private:
  struct Tape {
    std::deque<std::string> downloads;
    std::size_t next = 0;
  };

  /// The parts of a call run in any order, and a thread is named for the part that it is on.
  Tape& tape() {
    std::array<char, 16> name{};
    pthread_getname_np(pthread_self(), name.data(), name.size());
    return tapes_[name.data()];
  }

  std::map<std::string, Tape> tapes_;
};

}  // namespace superlin::bench
