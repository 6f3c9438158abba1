// Threads that stay ready for short copies, which would not repay starting a thread each.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace superlin::detail {

/// It serves one caller at a time, and starts its threads on first need.
class ThreadPool {
 public:
  explicit ThreadPool(std::size_t threads) : most_threads_(threads) {}
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool();

  /// Calls `work(first, end)` on equal parts of `count` things, each of which moves so many bytes.
  /// It must not throw. The caller sleeps meanwhile, unless there is too little to share.
  void share(std::size_t count, std::size_t bytes_each,
             const std::function<void(std::size_t, std::size_t)>& work);
  void copy(void* to, const void* from, std::size_t bytes);

 private:
  void serve();

  std::size_t most_threads_;
  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable has_work_, has_finished_;
  const std::function<void(std::size_t, std::size_t)>* work_ = nullptr;
  std::size_t count_ = 0, parts_ = 0, next_part_ = 0, finished_parts_ = 0;
  bool is_closing_ = false;
};

}  // namespace superlin::detail
