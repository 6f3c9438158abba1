#include "base/thread_pool.hpp"

#include <fmt/format.h>
#include <pthread.h>

#include <algorithm>
#include <utility>

namespace superlin::detail {
namespace {

/// Runs `work` with the lock released, and returns any exception that it threw.
std::exception_ptr call_unlocked(std::unique_lock<std::mutex>& lock, const auto& work) {
  std::exception_ptr thrown;
  lock.unlock();
  try {
    work();
  } catch (...) {
    thrown = std::current_exception();
  }
  lock.lock();
  return thrown;
}

}  // namespace

ThreadPool::~ThreadPool() {
  {
    const std::scoped_lock lock(mutex_);
    is_closing_ = true;
  }
  has_work_.notify_one();
  if (!threads_.empty()) threads_[0].join();
}

void ThreadPool::run(std::size_t parts, const Part& work, const std::function<void()>& meanwhile) {
  const auto named = [&](std::size_t part, std::size_t thread) {
    pthread_setname_np(pthread_self(), fmt::format("superlin {}", part % 1'000'000).c_str());
    work(part, thread);
  };
  hand_out(parts, is_alone(parts) ? work : named, meanwhile);
}

void ThreadPool::hand_out(std::size_t parts, const Part& work,
                          const std::function<void()>& meanwhile) {
  if (is_alone(parts)) {
    for (std::size_t part = 0; part < parts; ++part) work(part, 0);
    return;
  }
  std::unique_lock lock(mutex_);
  work_ = &work;
  parts_ = parts, next_part_ = finished_parts_ = 0;
  if (call_thread()) call_unlocked(lock, [&] { has_work_.notify_one(); });
  while (!has_finished_.wait_for(lock, std::chrono::milliseconds(50),
                                 [&] { return finished_parts_ == parts_; })) {
    if (meanwhile && !thrown_) fail(call_unlocked(lock, meanwhile));
  }
  if (thrown_) std::rethrow_exception(std::exchange(thrown_, nullptr));
}

void ThreadPool::divide(std::size_t count, std::size_t least, const Range& work) {
  const std::size_t parts = std::clamp<std::size_t>(count / least, 1, most_threads_);
  hand_out(parts,
           [&](std::size_t part, std::size_t) {
             work(count * part / parts, count * (part + 1) / parts);
           },
           {});
}

void ThreadPool::share(std::size_t count, std::size_t bytes_each, const Range& work) {
  // Copying less than this takes about as long as waking a thread.
  constexpr std::size_t kLeastBytes = 256 << 10;
  divide(count, kLeastBytes / (bytes_each + 1) + 1, work);
}

void ThreadPool::copy(void* to, const void* from, std::size_t bytes) {
  share(bytes, 1, [&](std::size_t first, std::size_t end) {
    std::copy(static_cast<const char*>(from) + first, static_cast<const char*>(from) + end,
              static_cast<char*>(to) + first);
  });
}

bool ThreadPool::call_thread() {
  if (called_ >= parts_ - next_part_) return false;
  if (sleeping_ > 0) return --sleeping_, ++called_, ++wakings_, true;
  if (threads_.size() < most_threads_)
    threads_.emplace_back(&ThreadPool::serve, this, threads_.size()), ++called_;
  return false;
}

void ThreadPool::fail(std::exception_ptr thrown) {
  if (!thrown || thrown_) return;
  thrown_ = std::move(thrown);
  parts_ = next_part_;
}

// Each thread calls two more, and the first ends the others. So the caller, which all else waits
// for, pays for one thread however many there are.
void ThreadPool::serve(std::size_t number) {
  std::unique_lock lock(mutex_);
  for (--called_; !is_closing_;) {
    if (next_part_ >= parts_) {
      ++sleeping_;
      has_work_.wait(lock, [&] { return is_closing_ || wakings_ > 0; });
      if (!is_closing_) --wakings_, --called_;
      continue;
    }
    const std::size_t part = next_part_++;
    int woken = 0;
    try {
      for (int k = 0; k < 2; ++k) woken += call_thread() ? 1 : 0;
    } catch (const std::system_error&) {
      most_threads_ = threads_.size();
    }
    // A thread that is woken under the lock would at once sleep again, waiting for that.
    fail(call_unlocked(lock, [&] {
      while (woken-- > 0) has_work_.notify_one();
      (*work_)(part, number);
    }));
    if (++finished_parts_ == parts_) call_unlocked(lock, [&] { has_finished_.notify_one(); });
  }
  lock.unlock();
  has_work_.notify_all();
  for (std::size_t k = 1; k < threads_.size() && number == 0; ++k) threads_[k].join();
}

}  // namespace superlin::detail
