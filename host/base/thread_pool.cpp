#include "base/thread_pool.hpp"

#include <algorithm>

namespace superlin::detail {

ThreadPool::~ThreadPool() {
  {
    const std::scoped_lock lock(mutex_);
    is_closing_ = true;
  }
  has_work_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void ThreadPool::share(std::size_t count, std::size_t bytes_each,
                       const std::function<void(std::size_t, std::size_t)>& work) {
  // Copying less than this takes about as long as waking a thread.
  constexpr std::size_t kLeastBytes = 256 << 10;
  const std::size_t parts = std::min({count * bytes_each / kLeastBytes, count, most_threads_});
  if (parts < 2) return work(0, count);
  while (threads_.size() < parts) threads_.emplace_back([this] { serve(); });
  std::unique_lock lock(mutex_);
  work_ = &work;
  count_ = count, parts_ = parts, next_part_ = finished_parts_ = 0;
  has_work_.notify_all();
  has_finished_.wait(lock, [&] { return finished_parts_ == parts_; });
}

void ThreadPool::copy(void* to, const void* from, std::size_t bytes) {
  share(bytes, 1, [&](std::size_t first, std::size_t end) {
    std::copy(static_cast<const char*>(from) + first, static_cast<const char*>(from) + end,
              static_cast<char*>(to) + first);
  });
}

void ThreadPool::serve() {
  std::unique_lock lock(mutex_);
  for (;;) {
    has_work_.wait(lock, [&] { return is_closing_ || next_part_ < parts_; });
    if (is_closing_) return;
    const std::size_t part = next_part_++;
    lock.unlock();
    (*work_)(count_ * part / parts_, count_ * (part + 1) / parts_);
    lock.lock();
    if (++finished_parts_ == parts_) has_finished_.notify_one();
  }
}

}  // namespace superlin::detail
