#include "io/stream/long_run.hpp"

#include <utility>

#include "engine/dispatch/failure.hpp"
#include "fit/collector.hpp"

namespace superlin::detail {
namespace {

/// Parts grow until one takes this long, which is also the most that is lost or left unsaved.
constexpr double kPartSeconds = 1.5, kMostGrowth = 16;
constexpr std::size_t kFirstPart = 32, kMostUnsavedBytes = 16 << 20, kMostNotes = 5;

FitResult unpacked(const std::string& bytes) {
  FitResult part;
  Unpacker unpacker{bytes.data()};
  merge_packed(part, unpacker);
  count_statuses(part);
  return part;
}

std::string packed(FitResult& part) {
  Packer packer;
  pack(part, packer);
  return std::move(packer.bytes);
}

}  // namespace

void LongRun::count(const FitResult& part) {
  const std::size_t skipped =
      part.statuses.contains(Status::skipped) ? part.statuses.at(Status::skipped) : 0;
  outcome_.add(Outcome::of(part, part.status.size() - skipped));
  outcome_.report(totals);
  for (const auto& [status, number] : part.statuses) totals.statuses[status] += number;
  totals.dropped_points += part.dropped_points;
  if (part.precision == Precision::single_precision) totals.precision = part.precision;
  for (const std::string& note : part.notes) {
    if (totals.notes.size() < kMostNotes) totals.notes.push_back(note);
  }
}

void LongRun::resume(const Read& read) {
  checkpoint_.resume([&](const std::string& bytes) {
    const FitResult part = unpacked(bytes);
    count(part);
    return read(std::exchange(done_, done_ + part.status.size()), part.status.size());
  });
}

void LongRun::run(const Solve& solve, const std::function<bool()>& is_stopped) {
  const Stopwatch age;
  struct Order {
    std::size_t first, count, solved_before;
  };
  double size = kFirstPart, saved_at = 0;
  for (std::size_t unsaved = 0;;) {
    const std::size_t skipped =
        totals.statuses.contains(Status::skipped) ? totals.statuses[Status::skipped] : 0;
    Order order{done_, unfinished_ ? 0 : std::min(static_cast<std::size_t>(size), fits_ - done_),
                done_ - skipped};
    if (context_.communicator != nullptr) {
      Packer packer;
      packer(order);
      context_.communicator->broadcast(packer.bytes);
      Unpacker{packer.bytes.data()}(order);
    }
    if (order.count == 0) break;
    Context context = context_;
    context.first_fit = order.solved_before;
    context.share_of_run = static_cast<double>(order.count) / static_cast<double>(fits_);
    const Stopwatch watch;
    RunInputs inputs;
    FitResult part = solve(order.first, order.count, context, inputs);
    if (context_.communicator != nullptr && context_.communicator->rank > 0) continue;
    // A part that is mostly masked says little of how long the next will take.
    const auto solved = static_cast<double>(std::ranges::count_if(
        part.status, [](Status status) { return status != Status::skipped; }));
    size = std::clamp(std::max(solved * std::min(kPartSeconds / watch.seconds(), kMostGrowth),
                               solved > 0 ? 1 : size),
                      1.0, static_cast<double>(most_in_a_part_));
    count(part);
    if (is_stopped() || part.statuses.contains(Status::cancelled) || is_fatal(part.device_error)) {
      unfinished_ = std::move(part);
    } else {
      std::string bytes = packed(part);
      unsaved += bytes.size();
      checkpoint_.add(std::move(bytes), inputs);
      done_ += order.count;
    }
    if (unfinished_ || (!is_complete() && (age.seconds() > saved_at + kPartSeconds / 2 ||
                                           unsaved > kMostUnsavedBytes))) {
      checkpoint_.save();
      saved_at = age.seconds(), unsaved = 0;
    }
  }
  if (unfinished_) totals.statuses[Status::cancelled] += fits_ - done_ - unfinished_->status.size();
  totals.seconds = age.seconds();
}

void LongRun::for_each_part(const std::function<void(std::size_t, FitResult&)>& visit) {
  std::size_t first = 0;
  const auto show = [&](FitResult part) {
    const std::size_t count = part.status.size();
    visit(std::exchange(first, first + count), part);
  };
  checkpoint_.for_each_part([&](const std::string& bytes) { show(unpacked(bytes)); });
  if (!unfinished_) return;
  show(*unfinished_);
  while (first < fits_) {
    FitResult blank = *unfinished_;
    insert_unsolved(blank, std::vector<std::uint8_t>(std::min(most_in_a_part_, fits_ - first)),
                    Status::cancelled);
    show(std::move(blank));
  }
}

FitResult LongRun::whole() {
  FitResult result = totals;
  for_each_part([&](std::size_t, FitResult& part) {
    const std::string bytes = packed(part);
    Unpacker unpacker{bytes.data()};
    merge_packed(result, unpacker);
  });
  result.dropped_points = totals.dropped_points;
  if (result.hits.size() != fits_) result.hits.clear();
  return result;
}

}  // namespace superlin::detail
