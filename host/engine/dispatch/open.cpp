#include "engine/dispatch/open.hpp"

#include "cpu/inverter.hpp"
#include "cpu/select.hpp"
#include "cpu/stages/one_fit.hpp"
#include "cpu/target.hpp"
#include "cpu/tile.hpp"

namespace superlin::detail {

std::unique_ptr<Engine> open_local_engine(std::size_t problems) {
  return make_cpu_engine(problems);
}

std::unique_ptr<ProgramEngine> open_program(const Batch& batch,
                                            std::shared_ptr<const Prepared> prepared,
                                            std::size_t count) {
  return std::make_unique<LaneEvaluator>(batch, std::move(prepared), kernels_for(batch, count));
}

std::unique_ptr<ProgramEngine> open_scalar_program(const Batch& batch,
                                                   std::shared_ptr<const Prepared> prepared) {
  return std::make_unique<LaneEvaluator>(batch, std::move(prepared), scalar_kernels());
}

std::unique_ptr<StageEngine> open_stages(const Stages& stages, const SourceRows& source) {
  return std::make_unique<StagesOfOneFit>(stages, source);
}

std::string row_fault(const Stages& stages, const SourceRows& source, std::size_t fit,
                      const std::vector<std::string>& names) {
  const auto plan = plan_of(stages);
  return describe(StageRows(*plan, 1, source.size(fit)).load(0, source, fit), *plan, names);
}

std::unique_ptr<Inverter> open_inverter(const Batch& batch, std::size_t count) {
  return std::make_unique<LaneInverter>(batch, count);
}

std::unique_ptr<Target> open_target(const Batch& batch,
                                    const std::shared_ptr<const Prepared>& gaps) {
  return std::make_unique<LaneTarget>(batch, gaps);
}

Project open_projection() { return lane_kernels().project; }

const char* instruction_set() { return lane_kernels().name; }

}  // namespace superlin::detail
