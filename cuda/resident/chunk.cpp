#include "cuda/resident/chunk.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

#include "core/trace.hpp"
#include "cuda/resident/inputs.hpp"

namespace superlin::gpu {
namespace {

/// The rows that may gather between two visits of the host.
constexpr std::size_t kTraceBytes = 8 << 20;

std::size_t trace_width(const detail::Batch& batch) { return core::kTraceFields + batch.spec.n; }

}  // namespace

ResidentChunk::ResidentChunk(const Resident& resident)
    : resident_(resident), batch_(resident.batch) {}

// Work that is still queued must not outlive its memory.
ResidentChunk::~ResidentChunk() { driver().cuStreamSynchronize(stream_); }

void ResidentChunk::lay_out_outputs(Arena& arena) {
  const detail::Wanted& wanted = batch_.wanted;
  const auto place = [&]<class T>(T*& on_device, T*& on_host, std::size_t width) {
    on_device = arena.take<T>(arguments_.rows * width);
    if (!arena.is_measuring()) on_host = arena.on_host(on_device);
  };
  if (wanted.starts) {
    core::StartColumns::for_each(batch_.spec.n, [&](auto column, std::size_t width) {
      place(arguments_.kept.*column, reduced_.starts.*column, width);
    });
  }
  if (!batch_.spec.fit) return;
  if (wanted.hits) place(arguments_.start_values, reduced_.start_values, batch_.group());
  if (wants_check()) place(arguments_.is_confirmed, reduced_.is_confirmed, 1);
  if (resident_.design.packing == core::Packing::none) {
    core::FitColumns::for_each(batch_.spec.n, [&](auto column, std::size_t width) {
      if (wanted.on_device.*column != nullptr)
        arguments_.fits.*column = wanted.on_device.*column + arguments_.first_row * width;
    });
  }
  reduced_.packing = resident_.design.packing;
  core::with_packing(reduced_.packing, [&]<class Columns>(Columns on_host) {
    auto on_device = std::bit_cast<Columns>(arguments_.fits);
    Columns::for_each(batch_.spec.n, [&](auto column, std::size_t width) {
      const bool is_covariance = static_cast<void*>(&(on_host.*column)) == &on_host.covariance;
      const bool stays = std::bit_cast<Columns>(wanted.on_device).*column != nullptr;
      if (!stays && (wanted.covariance || !is_covariance))
        place(on_device.*column, on_host.*column, width);
    });
    arguments_.fits = std::bit_cast<core::FitColumns>(on_device);
    reduced_.fits = std::bit_cast<core::FitColumns>(on_host);
  });
}

void ResidentChunk::lay_out_work() {
  Arguments& a = arguments_;
  const Design& design = resident_.design;
  const std::size_t places = std::size_t{grid_.blocks} * design.places_per_block,
                    problems = a.problems, ranked = batch_.spec.fit ? 0 : problems;
  a.buckets = 2 * ranked + 2;
  work_.arrange(false, [&](Arena& arena) {
    a.starts = arena.take<double>(problems * batch_.spec.n);
    a.records = arena.take<char>(problems * design.record_bytes);
    a.findings = arena.take<char>(ranked * design.record_bytes);
    a.parked = arena.take<char>(places * design.place_bytes);
    a.deferred = arena.take<unsigned>(a.rows);
    a.inversion_work = arena.take<double>(a.rows * design.inversion_cells);
    checks_ = arena.take<double>(wants_check() || design.rough ? a.rows * (1 + batch_.spec.n) : 0);
  });
  zeros_.arrange(false, [&](Arena& arena) {
    a.control = arena.take<Control>(1);
    a.finished = arena.take<unsigned char>(problems);
    a.is_parked = arena.take<unsigned char>(places);
    a.hits = arena.take<unsigned>(ranked);
    if (design.stages) design.stages->lay_out_places(arena, places, a.stages);
  });
  ones_.arrange(false, [&](Arena& arena) {
    a.lowest = arena.take<Bits>(a.buckets);
    a.leaders = arena.take<unsigned>(a.buckets);
  });
  if (a.first_row >= batch_.traced) return;
  // Each place may add a row after it last saw room.
  const std::size_t traced = std::min(problems, batch_.traced - a.first_row),
                    width = trace_width(batch_);
  a.trace_limit = std::min(kTraceBytes / sizeof(double) / width, 64 * traced);
  trace_buffer_.arrange(true, [&](Arena& arena) {
    a.trace = arena.take<double>((a.trace_limit + std::min(places, traced)) * width);
  });
}

void ResidentChunk::begin(detail::RowRange rows, detail::ThreadPool& pool) {
  arguments_ = resident_.arguments;
  arguments_.first_row = rows.first;
  arguments_.rows = rows.size();
  arguments_.problems = rows.size() * batch_.group();
  reduced_ = {.first = rows.first,
              .count = rows.size(),
              .is_rough = resident_.design.rough != nullptr,
              .pool = &pool};
  grid_ = resident_.design.grid(arguments_.problems, *resident_.terms);
  lay_out_work();
  outputs_.arrange(true, [&](Arena& arena) { lay_out_outputs(arena); });
  inputs_.arrange(
      true, [&](Arena& arena) { lay_out_rows(arena, batch_, resident_.design, rows, arguments_); },
      &pool);

  control_ = {};
  trace_.clear();
  stage_ = Stage::solving;
  inputs_.upload(stream_);
  zeros_.fill(stream_, 0);
  ones_.fill(stream_, 0xFF);
  launch("draw", arguments_.problems);
  queue_slice();
  // A second slice keeps the device busy while the host looks at the first. A trace must be
  // emptied between the two.
  if (arguments_.trace == nullptr) queue_slice();
}

void ResidentChunk::launch(const char* kernel, std::size_t threads) const {
  const unsigned blocks =
      std::min(blocks_for(static_cast<long long>(threads)), resident_.design.most_blocks);
  resident_.kernels->launch(kernel, {blocks}, stream_, arguments_);
}

void ResidentChunk::queue_snapshot() {
  Snapshot& snapshot = snapshots_[queued_++ % snapshots_.size()];
  stream_.download(snapshot.control.get(), arguments_.control, 1);
  snapshot.arrived.record(stream_);
}

const Control& ResidentChunk::await_snapshot() {
  const Snapshot& snapshot = snapshots_[seen_++ % snapshots_.size()];
  snapshot.arrived.wait();
  return *snapshot.control;
}

void ResidentChunk::queue_slice() {
  resident_.kernels->launch("solve", grid_, stream_, arguments_);
  queue_snapshot();
}

void ResidentChunk::fetch_trace(std::size_t rows) {
  if (rows == 0) return;
  double* fetched = trace_buffer_.on_host(arguments_.trace);
  stream_.download(fetched, arguments_.trace, rows * trace_width(batch_));
  stream_.zero(reinterpret_cast<char*>(arguments_.control) + offsetof(Control, trace_rows),
               sizeof(unsigned));
  stream_.wait();
  trace_.insert(trace_.end(), fetched, fetched + rows * trace_width(batch_));
}

bool ResidentChunk::wants_check() const {
  return batch_.wanted.is_confirmed != nullptr && batch_.group() == 1;
}

/// The solver's own kernel evaluates the estimates, as a second one would double the compilation.
void ResidentChunk::begin_check() {
  if (resident_.design.rough) {
    launch("take_estimates", arguments_.rows);
  } else {
    arguments_.starts = arguments_.fits.parameters;
  }
  arguments_.checks = checks_;
  arguments_.stages.check_tolerance = batch_.wanted.check_tolerance;
  static_assert(offsetof(Control, next) == 0 && offsetof(Control, finished) == sizeof(unsigned));
  stream_.zero(arguments_.control, 2 * sizeof(unsigned));
  stage_ = Stage::checking;
  queue_slice();
}

void ResidentChunk::after_slice(bool goes_on) {
  fetch_trace(control_.trace_rows);
  if (goes_on && control_.finished < arguments_.problems) return queue_slice();
  // The slice that may still be queued needs no look of its own.
  seen_ = queued_;
  const bool is_checked = stage_ == Stage::checking && control_.finished >= arguments_.problems;
  if (resident_.design.rough) {
    if (stage_ == Stage::solving && goes_on) return begin_check();
    if (!is_checked) arguments_.checks = nullptr;
    launch("conclude", arguments_.rows);
  } else if (stage_ == Stage::checking) {
    if (is_checked) launch("confirm", arguments_.rows);
  } else if (batch_.spec.fit) {
    launch("conclude", arguments_.rows);
    if (goes_on && wants_check()) return begin_check();
  } else {
    for (const char* kernel : {"rank", "elect", "tally", "list"})
      launch(kernel, arguments_.problems);
  }
  if (!is_checked) reduced_.is_confirmed = nullptr;
  outputs_.download(stream_);
  queue_snapshot();
  stage_ = Stage::concluding;
}

/// Only now are the lengths of the findings and of the deferred rows known.
void ResidentChunk::fetch_lists() {
  const std::size_t findings = control_.findings * resident_.design.record_bytes,
                    bytes = findings + control_.deferred * sizeof(unsigned);
  if (bytes > lists_capacity_)
    lists_ = lend_as<char>(Resource::pinned_memory, lists_capacity_ = 2 * bytes);
  stream_.download(lists_.get(), arguments_.findings, findings);
  stream_.download(reinterpret_cast<unsigned*>(lists_.get() + findings), arguments_.deferred,
                   control_.deferred);
  stream_.wait();
}

void ResidentChunk::hand_in(detail::RangeFeed& feed) {
  const std::size_t record_bytes = resident_.design.record_bytes;
  for (std::size_t k = 0; k < control_.findings; ++k)
    reduced_.findings.push_back(
        reinterpret_cast<const core::Record*>(lists_.get() + k * record_bytes));
  std::ranges::sort(reduced_.findings, {}, &core::Record::index);
  const std::span deferred(
      reinterpret_cast<unsigned*>(lists_.get() + control_.findings * record_bytes),
      control_.deferred);
  std::ranges::sort(deferred);
  // The CPU will trace a deferred problem from its start.
  const std::size_t width = trace_width(batch_);
  std::size_t kept = 0;
  for (std::size_t at = 0; at < trace_.size(); at += width) {
    const auto row = static_cast<std::size_t>(trace_[at + core::kTraceProblem]) - reduced_.first;
    if (std::ranges::binary_search(deferred, row)) continue;
    std::memmove(&trace_[kept], &trace_[at], width * sizeof(double));
    kept += width;
  }
  reduced_.trace = {trace_.data(), kept};
  reduced_.deferred = deferred;
  reduced_.totals = control_.totals;
  stage_ = Stage::idle;
  feed.finish(reduced_);
}

void ResidentChunk::attend(detail::RangeFeed& feed, bool goes_on) {
  const unsigned finished = control_.finished;
  control_ = await_snapshot();
  if (stage_ == Stage::solving) feed.advance(control_.finished - finished);
  if (stage_ != Stage::concluding) return after_slice(goes_on);
  fetch_lists();
  hand_in(feed);
}

}  // namespace superlin::gpu
