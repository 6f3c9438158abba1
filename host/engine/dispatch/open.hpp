// The engines for the work around a batch's first solve. Only this folder knows whose they are.
#pragma once

#include <memory>

#include "engine/evaluation.hpp"
#include "engine/projection.hpp"
#include "engine/runs/chains.hpp"

namespace superlin::detail {

/// It solves about so many problems on the calling thread.
std::unique_ptr<Engine> open_local_engine(std::size_t problems);
/// For about `count` problems in all.
std::unique_ptr<ProgramEngine> open_program(const Batch& batch,
                                            std::shared_ptr<const Prepared> prepared,
                                            std::size_t count);
/// It has one lane.
std::unique_ptr<ProgramEngine> open_scalar_program(const Batch& batch,
                                                   std::shared_ptr<const Prepared> prepared);
/// Both arguments must outlive it.
std::unique_ptr<StageEngine> open_stages(const Stages& stages, const SourceRows& source);
/// What its load() would say, with nothing compiled.
std::string row_fault(const Stages& stages, const SourceRows& source, std::size_t fit,
                      const std::vector<std::string>& names);
std::unique_ptr<Inverter> open_inverter(const Batch& batch, std::size_t count);
/// `gaps` is the program of the batch's constraints, or null.
std::unique_ptr<Target> open_target(const Batch& batch,
                                    const std::shared_ptr<const Prepared>& gaps);
Project open_projection();
/// Such as "avx2".
const char* instruction_set();

}  // namespace superlin::detail
