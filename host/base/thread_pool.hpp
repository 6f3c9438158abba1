// Threads that stay ready between short pieces of work, while their caller attends to a device or
// to the user.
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
  using Range = std::function<void(std::size_t first, std::size_t end)>;
  using Part = std::function<void(std::size_t part, std::size_t thread)>;

  explicit ThreadPool(std::size_t threads) : most_threads_(threads) {}
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool();

  [[nodiscard]] std::size_t size() const { return most_threads_; }
  /// Begins the parts in order, each on a thread that is then named "superlin" and its number. The
  /// caller sleeps, and calls `meanwhile` every 50 ms. With one part or one thread it does the work
  /// itself. After an exception no part is begun, and the first is thrown once the others end.
  void run(std::size_t parts, const Part& work, const std::function<void()>& meanwhile = {});
  /// Calls `work` on equal parts of `count` things, of at least `least` each.
  void divide(std::size_t count, std::size_t least, const Range& work);
  /// The same for things that only move so many bytes each.
  void share(std::size_t count, std::size_t bytes_each, const Range& work);
  void copy(void* to, const void* from, std::size_t bytes);

 private:
  [[nodiscard]] bool is_alone(std::size_t parts) const { return parts < 2 || most_threads_ < 2; }
  void hand_out(std::size_t parts, const Part& work, const std::function<void()>& meanwhile);
  /// These need the lock. The first starts a thread where the parts need one more, or returns true
  /// where one is to be woken.
  bool call_thread();
  void fail(std::exception_ptr thrown);
  void serve(std::size_t number);

  std::size_t most_threads_;
  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable has_work_, has_finished_;
  const Part* work_ = nullptr;
  std::size_t parts_ = 0, next_part_ = 0, finished_parts_ = 0;
  /// Counts of threads: asleep and not called; started or woken, but not yet looking for a part;
  /// and the woken ones among those.
  std::size_t sleeping_ = 0, called_ = 0, wakings_ = 0;
  std::exception_ptr thrown_;
  bool is_closing_ = false;
};

}  // namespace superlin::detail
