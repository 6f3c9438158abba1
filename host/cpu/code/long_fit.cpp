#include "cpu/code/long_fit.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "base/parallel.hpp"
#include "core/step/orthogonal.hpp"
#include "cpu/select.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kLongestInALane = 4096;
/// A piece stays in the first cache. A part is what a thread sums by itself.
constexpr std::size_t kPiece = 512, kPart = 32 * kPiece;

std::shared_ptr<const Prepared> for_points(const std::shared_ptr<const Prepared>& whole) {
  if (whole->program.loops.size() == 1) return whole;
  return whole->compiled.get<Prepared>("for points", [&] {
    Program program = whole->program;
    std::erase_if(program.loops, [](const Loop& loop) { return loop.rows > 0; });
    return std::make_shared<Prepared>(std::move(program));
  });
}

}  // namespace

bool is_long_fit(const Batch& batch, std::size_t fit) {
  return batch.most_observations > kLongestInALane && runs_on_lanes(batch) &&
         !batch.function->stages && batch.observations.size(fit) > kLongestInALane;
}

std::size_t rows_in_a_lane(const Batch& batch) {
  if (batch.most_observations <= kLongestInALane || !runs_on_lanes(batch) || batch.function->stages)
    return batch.most_observations;
  return batch.observations.offsets == nullptr ? 0 : kLongestInALane;
}

/// A tile whose lanes all have the same parameters, and neighbouring points.
struct LongFit::Worker {
  Worker(const LongFit& owner, core::Strided<double> inputs)
      : fit(owner),
        program(fit.prepared_->program),
        width(fit.kernels_.width),
        cells(width * (program.frame.value() + program.outputs)),
        slots(width * fit.evaluator_->slots()),
        points(kPiece * program.columns) {
    for (int k = 0; k < program.frame.value(); ++k)
      std::fill_n(cells.data() + k * width, width, inputs[k]);
    std::fill_n(points.data(), kPiece * program.columns, fit.common_precision_);
  }

  /// A last row that is not full repeats a point with precision 0.
  void run(std::size_t first, std::size_t count) {
    const std::size_t columns = program.columns, full = count / width;
    for (std::size_t column = 0; column < columns; ++column) {
      const double* from = fit.columns_[column];
      double* to = points.data() + column * width;
      for (std::size_t row = 0; row < full && from != nullptr; ++row) {
        for (std::size_t lane = 0; lane < width; lane += 2)
          std::memcpy(to + row * columns * width + lane, from + first + row * width + lane, 16);
      }
      for (std::size_t k = full * width; k < (count + width - 1) / width * width; ++k) {
        to[full * columns * width + k % width] = k < count              ? fit.at(first + k, column)
                                                 : column + 1 < columns ? fit.at(first, column)
                                                                        : 0;
      }
    }
    fit.evaluator_->run({cells.data(), slots.data(), points.data(), (count + width - 1) / width});
  }

  const LongFit& fit;
  const Program& program;
  std::size_t width;
  Buffer cells, slots, points;
};

LongFit::LongFit(const Batch& batch, std::shared_ptr<const Prepared> prepared, std::size_t fit,
                 std::size_t threads)
    : prepared_(std::move(prepared)),
      for_points_(for_points(prepared_)),
      kernels_(lane_kernels()),
      evaluator_(evaluator_for(*for_points_, kernels_)),
      threads_(threads),
      size_(batch.observations.size(fit)),
      common_precision_(batch.observations.common_precision) {
  const Observations& all = batch.observations;
  const auto widened = [&](const core::Column& values) -> std::vector<double>& {
    std::vector<double>& copy = copies_.emplace_back(size_);
    for (std::size_t k = 0; k < size_; ++k) copy[k] = values[k];
    return copy;
  };
  for (const core::Column& column : all.columns) {
    const core::Column values = all.values(column, fit);
    columns_.push_back(values.element == core::Element::float64
                           ? static_cast<const double*>(values.data)
                           : widened(values).data());
  }
  columns_.push_back(nullptr);
  if (all.sigma.data != nullptr) {
    std::vector<double>& precision = widened(all.values(all.sigma, fit));
    for (double& value : precision) value = core::precision_of(value);
    columns_.back() = precision.data();
  }
  drop_missing_points();
}

void LongFit::drop_missing_points() {
  std::vector<bool> is_missing;
  for (const double* column : columns_) {
    for (std::size_t k = 0; k < size_ && column != nullptr; ++k) {
      if (!std::isnan(column[k])) continue;
      is_missing.resize(size_);
      is_missing[k] = true;
    }
  }
  for (const double*& column : columns_) {
    if (column == nullptr || is_missing.empty()) continue;
    std::vector<double>& kept = copies_.emplace_back();
    for (std::size_t k = 0; k < is_missing.size(); ++k) {
      if (!is_missing[k]) kept.push_back(column[k]);
    }
    column = kept.data();
    size_ = kept.size();
  }
}

// Triangles do not add: one's rows are rotated into the other.
void LongFit::add_sums(const double* from, std::size_t stride, double* to) const {
  const Program& program = prepared_->program;
  const Frame& frame = program.frame;
  const int n = frame.variables, extra = frame.extra() - frame.value();
  const int unsummed = program.variant == Variant::orthogonal ? frame.extras : 0;
  for (int k = 0; k < program.outputs; ++k) {
    if (k < extra || k >= extra + unsummed) to[k] += from[k * stride];
  }
  const auto triangle = [&](int i, int k) {
    return from[(extra + n + i * (i + 1) / 2 + k) * stride];
  };
  for (int k = 0; k < n && unsummed > 0; ++k) {
    for (int i = k; i < n; ++i) to[extra + i] = i == k ? 1 : triangle(i, k);
    core::rotate_in<double>(n, triangle(k, k), to + extra, to + extra + n);
  }
}

void LongFit::run(core::Strided<double> cells) const {
  const Program& program = prepared_->program;
  const std::size_t parts = (size_ + kPart - 1) / kPart, outputs = program.outputs,
                    first_output = program.frame.value();
  std::vector<double> sums(parts * outputs), total(first_output + outputs);
  in_parallel(parts, threads_, 2, [&](std::size_t begin, std::size_t end) {
    Worker worker(*this, cells);
    for (std::size_t first = begin * kPart; first < std::min(end * kPart, size_); first += kPiece) {
      worker.run(first, std::min(kPiece, size_ - first));
      for (std::size_t lane = 0; lane < worker.width; ++lane)
        add_sums(worker.cells.data() + first_output * worker.width + lane, worker.width,
                 &sums[first / kPart * outputs]);
    }
  });
  if (for_points_ != prepared_) {
    const auto once = evaluator_for(*prepared_, scalar_kernels());
    std::vector<double> slots(once->slots());
    for (std::size_t k = 0; k < first_output; ++k) total[k] = cells[k];
    once->run({total.data(), slots.data(), nullptr, 0});
  }
  for (std::size_t part = 0; part < parts; ++part)
    add_sums(&sums[part * outputs], 1, &total[first_output]);
  for (std::size_t k = first_output; k < total.size(); ++k) cells[k] = total[k];
}

void LongFit::read_each_point(core::Strided<double> cells, std::vector<double>& values) const {
  Worker worker(*this, cells);
  values.resize(size_);
  for (std::size_t first = 0; first < size_; first += worker.width) {
    const std::size_t count = std::min(worker.width, size_ - first);
    worker.run(first, count);
    std::copy_n(worker.cells.data() + worker.program.frame.extra() * worker.width, count,
                &values[first]);
  }
}

}  // namespace superlin::detail
