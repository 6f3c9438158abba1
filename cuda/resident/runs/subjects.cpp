#include "cuda/resident/runs/subjects.hpp"

#include <fmt/format.h>

#include "cuda/resident/inputs.hpp"
#include "cuda/resident/runs/kernel.hpp"

namespace superlin::gpu {
namespace {

using detail::SubjectTask;

RunKernel subject_kernel(const detail::Batch& batch, const core::EffectShape& shape,
                         SubjectTask task, const DeviceFacts& device) {
  std::string places;
  for (int j = 0; j + 1 < shape.effects; ++j)
    places += fmt::format("j == {} ? {} : ", j, shape.place(j));
  const bool moves = task == SubjectTask::move_modes;
  return {batch, device, moves ? "move_modes" : "sum_nodes",
          fmt::format("namespace superlin::gpu {{\nstruct FixedEffects {{\n"
                      "  static constexpr int n = {}, effects = {};\n"
                      "  static SUPERLIN_SMALL int place(int j) {{ return {}{}; }}\n}};\n}}\n"
                      "{}#include \"cuda/resident/runs/subjects.cuh\"\n",
                      shape.n, shape.effects, places, shape.place(shape.effects - 1),
                      moves ? "#define SUPERLIN_MOVES_MODES\n" : ""),
          moves ? nullptr : "conclude_integrals"};
}

core::EffectPrior copy_prior(Arena& arena, const core::EffectShape& shape,
                             const core::EffectPrior& prior) {
  const std::size_t entries = std::size_t{1} * shape.effects * shape.effects;
  return {arena.copy(prior.means, shape.n), arena.copy(prior.root, entries),
          arena.copy(prior.slopes, (prior.values - shape.n) * entries),
          arena.copy(prior.numbers, prior.values), prior.values};
}

class DeviceSubjects final : public detail::SubjectEngine {
 public:
  DeviceSubjects(const detail::Batch& batch, const core::EffectShape& shape, SubjectTask task,
                 const DeviceFacts& device)
      : kernel(subject_kernel(batch, shape, task, device)) {}

  void run(const detail::ModeJob& job, const Read& read, detail::ThreadPool& pool,
           const std::function<bool()>& go_on) override {
    const std::size_t count = job.rows.size();
    const auto lay_out = [&](Arena& arena, SubjectArguments& s) {
      const core::Quadrature own{.prior = copy_prior(arena, job.shape, job.prior),
                                 .modes = arena.copy_kept(job.modes, count * job.width())};
      s.quadrature = arena.copy(&own, 1), s.move = arena.copy(&job.move, 1);
      s.rows = arena.copy_kept(job.rows.data(), count);
    };
    run({{job.rows.front(), job.rows.back() + 1}, count, 0, count, job.width()}, lay_out, read,
        pool, go_on);
  }

  void run(const detail::IntegralJob& job, const Read& read, detail::ThreadPool& pool,
           const std::function<bool()>& go_on) override {
    const core::Quadrature& all = job.quadrature;
    const core::Integral &first = all.integrals[0], &last = all.integrals[all.count - 1];
    const std::size_t width = core::ModeLayout{job.shape.n, job.shape.effects}.size;
    const auto lay_out = [&](Arena& arena, SubjectArguments& s) {
      core::Quadrature own = all;
      own.prior = copy_prior(arena, job.shape, all.prior);
      own.integrals = arena.copy_kept(all.integrals, all.count);
      own.modes = arena.copy_kept(all.modes, (last.first_mode + last.modes) * width);
      own.nodes = arena.copy_kept(all.nodes, job.node_numbers);
      s.quadrature = arena.copy(&own, 1);
    };
    run({{first.row, last.row + 1}, all.strips(), job.sums_each(), all.count, job.width()}, lay_out,
        read, pool, go_on);
  }

  RunKernel kernel;

 private:
  struct Sizes {
    detail::RowRange rows;
    /// A thread takes a mode or a strip. A strip leaves `sums_each` sums, from which a second
    /// kernel makes the results, of `width` numbers each.
    std::size_t threads, sums_each, results, width;
  };

  void run(const Sizes& sizes, const std::function<void(Arena&, SubjectArguments&)>& lay_out,
           const Read& read, detail::ThreadPool& pool, const std::function<bool()>& go_on) const {
    const DeviceScope scope(kernel.device.number);
    const Design& design = kernel.design;
    const Grid grid = design.grid(sizes.threads, *kernel.terms);
    const std::size_t places = std::size_t{grid.blocks} * kSolvingThreads;
    Arguments a{};
    SubjectArguments& s = a.subjects;
    a.first_row = sizes.rows.first;
    Arena inputs, outputs, work;
    outputs.arrange(true, [&](Arena& arena) {
      s.found = arena.take<double>(sizes.results * sizes.width);
      s.is_given_up = arena.take<unsigned char>(sizes.results);
    });
    if (design.stages || sizes.sums_each > 0) {
      work.arrange(false, [&](Arena& arena) {
        s.sums = arena.take<double>(sizes.threads * sizes.sums_each);
        if (design.stages) design.stages->lay_out_places(arena, places, a.stages);
      });
    }
    inputs.arrange(
        true,
        [&](Arena& arena) {
          lay_out(arena, s);
          lay_out_common_data(arena, kernel.batch, design, *kernel.terms, a);
          lay_out_data(arena, kernel.batch, design, sizes.rows, a);
        },
        &pool);

    // It ends before the memory does, and waits for what is queued.
    const Stream stream;
    inputs.upload(stream);
    stream.fill(s.is_given_up, 0, sizes.results);
    if (design.stages) work.fill(stream, 0);
    while (s.end < sizes.threads) {
      if (!go_on()) return;
      s.first = s.end, s.end = static_cast<unsigned>(std::min(s.first + places, sizes.threads));
      kernel.launch(grid, stream, a);
      stream.sleep();
    }
    if (sizes.sums_each > 0)
      kernel.launch_follower(design.grid(sizes.results, *kernel.terms), stream, a);
    outputs.download(stream);
    stream.sleep();
    read(outputs.on_host(s.found), outputs.on_host(s.is_given_up));
  }
};

}  // namespace

detail::GpuModule::Preparation prepare_subject_engine(const detail::Batch& batch,
                                                      const core::EffectShape& shape,
                                                      SubjectTask task, const DeviceFacts& device) {
  return subject_kernel(batch, shape, task, device).preparation();
}

std::unique_ptr<detail::SubjectEngine> make_subject_engine(const detail::Batch& batch,
                                                           const core::EffectShape& shape,
                                                           SubjectTask task,
                                                           const DeviceFacts& device) {
  return make_loaded<DeviceSubjects>(batch, shape, task, device);
}

}  // namespace superlin::gpu
