#include "inference/draws/posteriors.hpp"

#include "engine/dispatch/runs/race.hpp"
#include "inference/draws/blocks.hpp"
#include "inference/draws/posterior.hpp"
#include "inference/errors.hpp"
#include "inference/propagation.hpp"
#include "solve/constraints/constraint_evaluator.hpp"

namespace superlin::detail {
namespace {

class Posteriors {
 public:
  Posteriors(const FitRange& range, Runner& top, const FitResult& result,
             const Summariser& summariser)
      : range_(range), top_(top), result_(result), summariser_(summariser), batch_(range.batch) {
    batch_.prepared = value_program(batch_);
    if (!batch_.function->constraints.empty()) gaps_ = ConstraintEvaluator(batch_).program();
  }

  void run() {
    for (std::size_t k = 0; k < range_.count && range_.runner.go_on(); ++k) {
      if (can_draw_from(result_, k, n_) && !(batch_.wanted.hits && draw_from_modes(k)))
        fits_.push_back(k);
    }
    Race race(fits_.size());
    const Race::Work work{
        fits_.size() * core::kChains,
        [&](GpuModule& module, int device) {
          return module.prepare_chains(batch_, gaps_.get(), device);
        },
        [&](GpuModule& module, int device, ThreadPool& pool, const std::function<bool()>& go_on) {
          if (const auto engine = module.open_chains(batch_, gaps_.get(), device))
            on_device(*engine, race, pool, go_on);
        },
        [&] {
          return [this, own = std::make_shared<OnCpu>(*this)](std::size_t at) {
            own->draw(fits_[at]);
          };
        }};
    Outcome outcome{.problems = static_cast<double>(range_.count)};
    ThreadPool pool(range_.runner.threads());
    race.run(work, batch_, pool, range_.runner.solver(), range_.runner.context(), outcome, [&] {
      top_.done = std::min(done_.load(), top_.total - 1);
      return fatal_error_.empty() && range_.runner.go_on();
    });
    outcome.on_device = static_cast<double>(race.runs_on_device());
    if (outcome.on_device > 0 || !fatal_error_.empty()) outcome.device = Device::cuda;
    if (!fatal_error_.empty()) outcome.device_error = fatal_error_;
    top_.add_outcome(outcome);
  }

 private:
  /// One thread's lanes, and its room for one sampler after another.
  class OnCpu {
   public:
    explicit OnCpu(Posteriors& all) : all_(all) {}

    void draw(std::size_t k) {
      std::optional<ChainStart> start = all_.start(k, *target_);
      if (!start) return;
      core::Sampler sampler = start->on_host();
      if (const std::size_t room = sampler.most_draws() * all_.n_; !draws_) {
        draws_ = std::make_unique_for_overwrite<double[]>(room);
        spare_ = std::make_unique_for_overwrite<double[]>(room);
        ranks_ = std::make_unique_for_overwrite<unsigned char[]>(room);
      }
      sampler.draws = draws_.get(), sampler.spare = spare_.get(), sampler.ranks = ranks_.get();
      sampler.summaries = summaries_.data();
      for (sampler.begin(); !sampler.is_complete; sampler.advance<core::Alone>())
        target_->run(sampler.order);
      all_.finish(k, sampler);
    }

   private:
    Posteriors& all_;
    std::unique_ptr<Target> target_ = open_target(all_.range_.batch, all_.gaps_);
    std::unique_ptr<double[]> draws_, spare_;
    std::unique_ptr<unsigned char[]> ranks_;
    std::vector<core::Summary> summaries_{all_.n_};
  };

  /// Returns false, with nothing drawn, where the fit has only one mode.
  bool draw_from_modes(std::size_t k) {
    std::vector<Mode> modes = find_modes(range_, result_, k);
    if (modes.size() < 2) return false;
    summariser_.add(k, sample_in_blocks(range_, {&k, 1}, {std::move(modes)})[0]);
    top_.done = ++done_;
    return true;
  }

  std::optional<ChainStart> start(std::size_t k, Target& target) const {
    return start_chains(range_, target, range_.first + k, {&result_.parameters[k * n_], n_},
                        Propagator(result_, n_).root_of(k));
  }

  void finish(std::size_t k, const core::Sampler& sampler) {
    constexpr std::size_t kChains = core::kChains;
    Sample sample{.width = n_, .chains = kChains, .is_trusted = sampler.is_trusted};
    sample.summaries.assign(sampler.summaries, sampler.summaries + n_);
    sample.rows.resize(summariser_.wants_rows() ? sampler.drawn * kChains * n_ : 0);
    for (std::size_t at = 0; at < sample.rows.size(); at += n_ * kChains) {
      for (std::size_t i = 0; i < n_; ++i) {
        for (std::size_t chain = 0; chain < kChains; ++chain)
          sample.rows[at + chain * n_ + i] = sampler.draws[at + i * kChains + chain];
      }
    }
    summariser_.add(k, sample);
    ++done_;
  }

  void on_device(ChainEngine& engine, Race& race, ThreadPool& pool,
                 const std::function<bool()>& go_on) try {
    constexpr std::size_t kStartsForAThread = 16;
    core::Sampler like{};
    like.wanted = wanted_draws(range_);
    const std::size_t room = engine.room_for(like);
    for (std::size_t end = fits_.size(), first = 0;
         room > 0 && end > (first = race.front()) && go_on(); end = first) {
      const std::size_t left = end - first;
      first = end - left / ((left + room - 1) / room);
      std::vector<std::optional<ChainStart>> found(end - first);
      pool.divide(found.size(), kStartsForAThread, [&](std::size_t at, std::size_t last) {
        for (const auto target = open_target(range_.batch, gaps_); at < last; ++at)
          found[at] = start(fits_[first + at], *target);
      });
      std::vector<ChainStart> starts;
      std::vector<std::size_t> runs;
      starts.reserve(found.size());
      for (std::size_t at = 0; at < found.size(); ++at) {
        if (found[at]) starts.push_back(std::move(*found[at])), runs.push_back(first + at);
      }
      if (starts.empty()) continue;
      const auto read = [&](std::size_t at, const core::Sampler& sampler) {
        if (race.claim_for_device(runs[at])) finish(fits_[runs[at]], sampler);
      };
      engine.run(starts, summariser_.wants_rows(), read, pool, go_on);
    }
  } catch (const DeviceError& error) {
    // A demanded GPU has no fallback. The estimates and the finished draws are still kept.
    if (range_.runner.solver().device != Device::cuda) throw;
    fatal_error_ = error.what();
  }

  const FitRange& range_;
  Runner& top_;
  const FitResult& result_;
  const Summariser& summariser_;
  std::size_t n_ = range_.n();
  /// With the program of the value alone.
  Batch batch_;
  std::shared_ptr<const Prepared> gaps_;
  /// The fits whose chains run around one mode.
  std::vector<std::size_t> fits_;
  std::atomic<std::size_t> done_ = 0;
  std::string fatal_error_;
};

}  // namespace

void draw_posteriors(const FitRange& range, Runner& top, const FitResult& result,
                     const Summariser& summariser) {
  Posteriors(range, top, result, summariser).run();
}

}  // namespace superlin::detail
