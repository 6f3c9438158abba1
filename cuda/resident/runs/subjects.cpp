#include "cuda/resident/runs/subjects.hpp"

#include <fmt/format.h>

#include "cuda/resident/inputs.hpp"
#include "cuda/resident/runs/kernel.hpp"

namespace superlin::gpu {
namespace {

RunKernel node_kernel(const detail::Batch& batch, const core::NodeShape& shape,
                      const DeviceFacts& device) {
  std::string places;
  for (int j = 0; j + 1 < shape.effects; ++j)
    places += fmt::format("j == {} ? {} : ", j, shape.place(j));
  return {batch, device, "sum_nodes",
          fmt::format("namespace superlin::gpu {{\nstruct FixedNodes {{\n"
                      "  static constexpr int n = {}, effects = {};\n"
                      "  static SUPERLIN_SMALL int place(int j) {{ return {}{}; }}\n}};\n}}\n"
                      "#include \"cuda/resident/runs/nodes.cuh\"\n",
                      shape.n, shape.effects, places, shape.place(shape.effects - 1))};
}

class DeviceNodes final : public detail::NodeEngine {
 public:
  DeviceNodes(const detail::Batch& batch, const core::NodeShape& shape, const DeviceFacts& device)
      : kernel(node_kernel(batch, shape, device)) {}

  void run(const detail::NodeJob& job, const std::function<void(const double*)>& read,
           detail::ThreadPool& pool, const std::function<bool()>& go_on) override {
    const DeviceScope scope(kernel.device.number);
    const Design& design = kernel.design;
    const Grid grid = design.grid(job.strips.size(), *kernel.terms);
    const std::size_t places = std::size_t{grid.blocks} * kSolvingThreads;
    Arguments a{};
    a.first_row = job.strips.front().row;
    Arena inputs, outputs, work;
    outputs.arrange(true, [&](Arena& arena) {
      a.nodes.sums = arena.take<double>(job.strips.size() * job.sums_each());
    });
    if (design.stages)
      work.arrange(false,
                   [&](Arena& arena) { design.stages->lay_out_places(arena, places, a.stages); });
    inputs.arrange(
        true,
        [&](Arena& arena) {
          a.nodes.cells = arena.copy(job.cells);
          a.nodes.nodes = arena.copy(job.nodes);
          a.nodes.strips = arena.copy(job.strips);
          lay_out_common_data(arena, kernel.batch, design, *kernel.terms, a);
          lay_out_data(arena, kernel.batch, design, {a.first_row, job.strips.back().row + 1}, a);
        },
        &pool);
    const double* found = outputs.on_host(a.nodes.sums);

    // It ends before the memory does, and waits for what is queued.
    const Stream stream;
    inputs.upload(stream);
    if (design.stages) work.fill(stream, 0);
    for (std::size_t left = job.strips.size(); left > 0; left -= a.nodes.count) {
      if (!go_on()) return;
      a.nodes.count = static_cast<unsigned>(std::min(left, places));
      kernel.launch(grid, stream, a);
      stream.sleep();
      a.nodes.strips += a.nodes.count;
      a.nodes.sums += a.nodes.count * job.sums_each();
    }
    outputs.download(stream);
    stream.sleep();
    read(found);
  }

  RunKernel kernel;
};

}  // namespace

detail::GpuModule::Preparation prepare_node_engine(const detail::Batch& batch,
                                                   const core::NodeShape& shape,
                                                   const DeviceFacts& device) {
  return node_kernel(batch, shape, device).preparation();
}

std::unique_ptr<detail::NodeEngine> make_node_engine(const detail::Batch& batch,
                                                     const core::NodeShape& shape,
                                                     const DeviceFacts& device) {
  return make_loaded<DeviceNodes>(batch, shape, device);
}

}  // namespace superlin::gpu
