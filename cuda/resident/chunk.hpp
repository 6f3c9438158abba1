// One of the two chunks that are in flight: its stream, its memory, and its way from inputs to
// reduction. While the host attends to one, the device works on the other.
#pragma once

#include <array>

#include "cuda/resident/resident.hpp"

namespace superlin::gpu {

class ResidentChunk {
 public:
  explicit ResidentChunk(const Resident& resident);
  ResidentChunk(const ResidentChunk&) = delete;
  ResidentChunk& operator=(const ResidentChunk&) = delete;
  ~ResidentChunk();

  [[nodiscard]] bool is_idle() const { return stage_ == Stage::idle; }
  /// Throws OutOfMemory before anything is queued.
  void begin(detail::RowRange rows, detail::ThreadPool& pool);
  void release_memory() {
    inputs_ = {}, outputs_ = {}, work_ = {}, zeros_ = {}, ones_ = {}, trace_buffer_ = {};
  }
  /// Waits for what is due, and queues what follows. Unless the run `goes_on`, no more is solved.
  void attend(detail::RangeFeed& feed, bool goes_on);

 private:
  enum class Stage { idle, solving, checking, concluding };
  /// The control block as it stood at one point in the stream.
  struct Snapshot {
    Lent<Control> control = lend_as<Control>(Resource::pinned_memory, sizeof(Control));
    Event arrived;
  };

  void lay_out_outputs(Arena& arena);
  void lay_out_work();
  void launch(const char* kernel, std::size_t threads) const;
  void queue_snapshot();
  const Control& await_snapshot();
  void queue_slice();
  void after_slice(bool goes_on);
  [[nodiscard]] bool wants_check() const;
  void begin_check();
  void fetch_trace(std::size_t rows);
  void fetch_lists();
  void hand_in(detail::RangeFeed& feed);

  const Resident& resident_;
  const detail::Batch& batch_;
  Stream stream_;
  Arena inputs_, outputs_, work_, zeros_, ones_, trace_buffer_;
  Arguments arguments_{};
  /// What Arguments::checks becomes, once the fits are solved.
  double* checks_ = nullptr;
  Grid grid_;
  Stage stage_ = Stage::idle;
  std::array<Snapshot, 2> snapshots_;
  std::size_t queued_ = 0, seen_ = 0;
  Control control_{};
  detail::ReducedResults reduced_;
  std::vector<double> trace_;
  Lent<char> lists_;
  std::size_t lists_capacity_ = 0;
};

}  // namespace superlin::gpu
