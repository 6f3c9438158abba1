#include "cpu/interior/tile.hpp"

#include <bit>
#include <utility>

#include "base/buffer.hpp"
#include "cpu/code/evaluator.hpp"
#include "cpu/interior/binding.hpp"
#include "cpu/math/libm.hpp"
#include "cpu/select.hpp"

namespace superlin::detail {
namespace {

/// Two vectors pay while their cells stay in the second cache, and lanes at all while a tile's
/// memory is modest. Only the second limit changes a result's bits, and it ignores the batch.
constexpr int kMostWideCells = 4000, kMostLaneCells = 1'000'000;
/// A round of about so many operations is worth a look at whether to go on.
constexpr double kOperationsBetweenLooks = 1e5;

const Kernels& interior_lanes(const InteriorPlan& plan, std::size_t count) {
  const int cells = lay_out(plan.shape(), false).cells;
  if (cells > kMostLaneCells) return scalar_kernels();
  const Kernels& wide = lane_kernels();
  const bool is_narrow = wide.narrow != nullptr &&
                         (cells > kMostWideCells || std::cmp_less_equal(count, wide.narrow->width));
  return is_narrow ? *wide.narrow : wide;
}

InteriorKernel interior_kernel(const Kernels& lanes) {
  if (lanes.width == 1) return InteriorBinding<double, Libm<double>>::solve;
  [[maybe_unused]] const bool is_narrow = &lanes != &lane_kernels();
#ifdef SUPERLIN_HAS_AVX512
  if (lanes.code == VectorCode::avx512) return avx512_interior_kernel(is_narrow);
#endif
#ifdef __x86_64__
  if (lanes.code == VectorCode::avx2) return avx2_interior_kernel(is_narrow);
#endif
  return portable_interior_kernel(false);
}

class InteriorTile final : public InteriorEngine, InteriorHost {
 public:
  InteriorTile(const InteriorBatch& batch, std::size_t count)
      : batch_(batch),
        shape_(batch.plan.shape()),
        at_(lay_out(shape_, batch.settings.sensitivities)),
        lanes_(interior_lanes(batch.plan, count)),
        width_(lanes_.width),
        program_(evaluator_for(batch.plan.program(), lanes_)),
        derivatives_(batch.settings.sensitivities ? evaluator_for(*batch.plan.derivatives(), lanes_)
                                                  : nullptr),
        cells_(width_ * at_.cells),
        slots_(width_ * std::max(program_->slots(), derivatives_ ? derivatives_->slots() : 0)) {}

  void run(const Take& take, const std::function<bool()>& go_on) override {
    take_ = &take, go_on_ = &go_on;
    occupied_ = 0, is_drained_ = is_stopped_ = false;
    interior_kernel(lanes_)({shape_, batch_.settings, cells_.data(), batch_.observed > 0}, *this);
  }

 private:
  core::Strided<double> lane(std::size_t k) {
    return {cells_.data() + k, static_cast<long long>(width_)};
  }
  void run_on(const TileEvaluator& program, int frame) {
    program.run({cells_.data() + frame * width_, slots_.data(), nullptr, 0});
  }
  void evaluate() override { run_on(*program_, at_.frame); }
  void differentiate() override { run_on(*derivatives_, at_.derivatives); }

  void observe(unsigned moved) override {
    for (; moved != 0; moved &= moved - 1) {
      const int k = std::countr_zero(moved);
      if (problems_[k] < batch_.observed)
        batch_.observe(problems_[k], lane(k) + at_.result, lane(k) + at_.x);
    }
  }

  // An exchange, with the starts that follow it, costs the tile about a round. So it waits until
  // the idle lanes have lost as much.
  bool is_due(unsigned waiting) override {
    operations_ += batch_.plan.round_operations();
    if (operations_ > kOperationsBetweenLooks) operations_ = 0, is_stopped_ = !(*go_on_)();
    if (is_stopped_ || (occupied_ & ~waiting) == 0) return true;
    idle_rounds_ += is_drained_ ? 0 : std::popcount(waiting);
    return idle_rounds_ >= (derivatives_ ? 2 : 1) * width_;
  }

  bool exchange(unsigned waiting) override {
    idle_rounds_ = 0;
    for (; waiting != 0; waiting &= waiting - 1) {
      const int k = std::countr_zero(waiting);
      if ((occupied_ >> k & 1) != 0)
        store_result(shape_, at_, batch_.problems, problems_[k], lane(k));
      occupied_ &= ~(1U << k);
      if (is_stopped_ || !has_next()) continue;
      problems_[k] = range_.first++;
      load_problem(shape_, at_, batch_.settings.opening, batch_.problems, problems_[k], lane(k));
      occupied_ |= 1U << k;
    }
    return occupied_ != 0 && !is_stopped_;
  }

  bool has_next() {
    for (; !is_drained_; is_drained_ = (range_ = (*take_)(width_)).size() == 0) {
      for (; range_.size() > 0; ++range_.first) {
        if (batch_.is_open(range_.first)) return true;
      }
    }
    return false;
  }

  const InteriorBatch& batch_;
  const core::interior::Shape& shape_;
  core::interior::Layout at_;
  const Kernels& lanes_;
  std::size_t width_;
  std::shared_ptr<const TileEvaluator> program_, derivatives_;
  Buffer cells_, slots_;

  const Take* take_ = nullptr;
  const std::function<bool()>* go_on_ = nullptr;
  RowRange range_;
  std::array<std::size_t, kMostLanes> problems_{};
  unsigned occupied_ = 0;
  std::size_t idle_rounds_ = 0;
  double operations_ = 0;
  bool is_drained_ = false, is_stopped_ = false;
};

}  // namespace

std::unique_ptr<InteriorEngine> make_interior_tile(const InteriorBatch& batch, std::size_t count) {
  return std::make_unique<InteriorTile>(batch, count);
}

double interior_tile_bytes(const InteriorBatch& batch, std::size_t count) {
  return 8.0 * interior_lanes(batch.plan, count).width *
         lay_out(batch.plan.shape(), batch.settings.sensitivities).cells;
}

}  // namespace superlin::detail
