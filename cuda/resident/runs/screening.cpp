#include "cuda/resident/runs/screening.hpp"

#include <fmt/format.h>

#include "cuda/resident/inputs.hpp"
#include "cuda/resident/runs/kernel.hpp"

namespace superlin::gpu {
namespace {

/// A launch has no clock. It gives each place as many candidates as take so many operations.
constexpr double kLaunchOperations = 2e5;

RunKernel screening_kernel(const detail::Batch& batch, const core::LinearShape& shape,
                           const DeviceFacts& device) {
  std::string places;
  for (int k = 0; k < shape.n; ++k) places += fmt::format("k == {} ? {} : ", k, shape.place(k));
  return {batch, device, "screen",
          fmt::format("#include \"core/batch/screening.hpp\"\nnamespace superlin::gpu {{\n"
                      "struct FixedLinear : core::LinearShape {{\n"
                      "  static constexpr int n = {}, gradient = {};\n"
                      "  static SUPERLIN_SMALL core::Size place(int k) {{ return {}0; }}\n}};\n}}\n"
                      "#include \"cuda/resident/runs/screening.cuh\"\n",
                      shape.n, batch.program().frame.gradient(), places),
          "keep_lowest"};
}

class DeviceScreening final : public detail::ScreeningEngine {
 public:
  DeviceScreening(const detail::Batch& batch, const core::LinearShape& shape,
                  const DeviceFacts& device)
      : kernel(screening_kernel(batch, shape, device)) {}

  bool run(const Job& job, detail::ThreadPool& pool, const std::function<bool()>& go_on) override {
    constexpr std::size_t kFitsToWrite = 32;
    const DeviceScope scope(kernel.device.number);
    const detail::Batch& batch = kernel.batch;
    const std::size_t n = batch.spec.n, fits = job.fits.size(), each = job.screening.count,
                      kept = job.screening.kept;
    Arguments a{};
    ScreeningArguments& s = a.screening;
    a.first_row = job.fits.front(), a.rows = fits;
    Arena inputs, outputs, work;
    work.arrange(false, [&](Arena& arena) { s.costs = arena.take<double>(fits * each); });
    outputs.arrange(true,
                    [&](Arena& arena) { s.kept = arena.take<double>(fits * kept * (1 + n)); });
    inputs.arrange(
        true,
        [&](Arena& arena) {
          s.plan = arena.copy(&job.screening, 1), s.rows = arena.copy(job.fits);
          s.candidates = arena.take<double>(fits * each * n);
          a.plan.box.lower = {arena.copy(batch.lower[a.first_row], n)};
          a.plan.box.upper = {arena.copy(batch.upper[a.first_row], n)};
          lay_out_common_data(arena, batch, kernel.design, *kernel.terms, a);
          lay_out_rows(arena, batch, kernel.design, {a.first_row, job.fits.back() + 1}, a);
        },
        &pool);
    pool.divide(fits, kFitsToWrite, [&](std::size_t first, std::size_t end) {
      job.write(first, end, inputs.on_host(s.candidates) + first * each * n);
    });

    // The stream is declared last, so that its queued work ends before the arenas are freed.
    const Stream stream;
    inputs.upload(stream);
    const auto turns = static_cast<std::size_t>(kLaunchOperations / batch.round_operations()) + 1;
    const std::size_t most = turns * kernel.design.most_blocks * kSolvingThreads;
    for (; s.first < fits * each; s.first = s.end) {
      if (!go_on()) return false;
      s.end = static_cast<unsigned>(std::min(s.first + most, fits * each));
      kernel.launch({(s.end - s.first - 1) / kSolvingThreads + 1, kSolvingThreads}, stream, a);
      stream.sleep();
    }
    kernel.launch_follower({blocks_for(a.rows)}, stream, a);
    outputs.download(stream);
    stream.sleep();
    pool.share(fits, kept * (1 + n) * sizeof(double), [&](std::size_t k, std::size_t end) {
      for (const double* costs = outputs.on_host(s.kept) + k * kept * (1 + n); k < end;
           ++k, costs += kept * (1 + n))
        job.read(k, costs, costs + kept);
    });
    return true;
  }

  RunKernel kernel;
};

}  // namespace

detail::GpuModule::Preparation prepare_screening_engine(const detail::Batch& batch,
                                                        const core::LinearShape& shape,
                                                        const DeviceFacts& device) {
  return screening_kernel(batch, shape, device).preparation();
}

std::unique_ptr<detail::ScreeningEngine> make_screening_engine(const detail::Batch& batch,
                                                               const core::LinearShape& shape,
                                                               const DeviceFacts& device) {
  return make_loaded<DeviceScreening>(batch, shape, device);
}

}  // namespace superlin::gpu
