// Many arrays in one allocation, so that one copy moves them all.
#pragma once

#include <algorithm>

#include "base/thread_pool.hpp"
#include "cuda/runtime/runtime.hpp"

namespace superlin::gpu {

/// Copies into pinned memory, which only the device will read.
void stage_bytes(void* to, const void* from, std::size_t bytes);

/// Memory on the device and, where it is copied, pinned memory of the same layout. It only grows.
class Arena {
 public:
  /// Calls `lay_out(*this)` twice: to measure, and then to hand out the memory. The threads of a
  /// `pool` share its long copies.
  template <class LayOut>
  void arrange(bool pinned, LayOut lay_out, detail::ThreadPool* pool = nullptr) {
    pool_ = pool;
    measuring_ = true;
    used_ = 0;
    lay_out(*this);
    if (used_ > capacity_) grow(pinned);
    measuring_ = false;
    used_ = 0;
    kept_copies_.clear();
    lay_out(*this);
    make_kept_copies();
  }

  template <class T>
  T* take(std::size_t count) {
    constexpr std::size_t kAlignment = 16;
    const std::size_t begin = used_;
    used_ += (count * sizeof(T) + kAlignment - 1) / kAlignment * kAlignment;
    return measuring_ ? nullptr : reinterpret_cast<T*>(device_.get() + begin);
  }
  template <class T>
  [[nodiscard]] T* on_host(T* on_device) const {
    return reinterpret_cast<T*>(host_.get() +
                                (reinterpret_cast<const char*>(on_device) - device_.get()));
  }
  /// Takes room for these, and writes them where upload() finds them.
  template <class T>
  T* copy(const T* values, std::size_t count) {
    T* there = take<T>(count);
    share(count, sizeof(T), [&](std::size_t first, std::size_t end) {
      stage_bytes(on_host(there) + first, values + first, (end - first) * sizeof(T));
    });
    return there;
  }
  /// As copy(), but arrange() makes all such copies together at its end, so `values` must last
  /// until then.
  template <class T>
  T* copy_kept(const T* values, std::size_t count) {
    T* there = take<T>(count);
    if (!measuring_)
      kept_copies_.push_back({reinterpret_cast<char*>(on_host(there)),
                              reinterpret_cast<const char*>(values), count * sizeof(T)});
    return there;
  }
  template <class Container>
  auto* copy(const Container& values) {
    return copy(values.data(), values.size());
  }
  /// As ThreadPool::share, unless it is measuring.
  void share(std::size_t count, std::size_t bytes_each,
             const std::function<void(std::size_t, std::size_t)>& work) const {
    if (measuring_ || count == 0) return;
    pool_ != nullptr ? pool_->share(count, bytes_each, work) : work(0, count);
  }
  [[nodiscard]] bool is_measuring() const { return measuring_; }
  void fill(const Stream& stream, int byte) const { stream.fill(device_.get(), byte, used_); }
  void upload(const Stream& stream) const { stream.upload(device_.get(), host_.get(), used_); }
  void download(const Stream& stream) const { stream.download(host_.get(), device_.get(), used_); }

 private:
  struct Copy {
    char* to;
    const char* from;
    std::size_t bytes;
  };

  void make_kept_copies() const;
  void grow(bool pinned) {
    capacity_ = 0;
    device_.reset();
    host_.reset();
    device_ = lend_as<char>(Resource::device_memory, used_);
    if (pinned) host_ = lend_as<char>(Resource::pinned_memory, used_);
    capacity_ = used_;
  }

  Lent<char> device_, host_;
  std::vector<Copy> kept_copies_;
  std::size_t capacity_ = 0, used_ = 0;
  bool measuring_ = false;
  detail::ThreadPool* pool_ = nullptr;
};

}  // namespace superlin::gpu
