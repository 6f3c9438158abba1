// The small dynamic systems whose steps a thread keeps in its registers. For that, the number of
// each column must be a constant of the kernel's source.
#pragma once

#include <string>

#include "engine/batch.hpp"
#include "program/stages/plan.hpp"

namespace superlin::gpu {

/// Whether the plan has systems, and all are of that kind for the batch's data.
bool has_systems_in_registers(const detail::StagePlan& plan, const detail::Batch& batch);

/// Statements that overwrite those members of a core::SystemView `system` that choose a column.
std::string constant_columns_source(const detail::StagePlan& plan, const detail::StageStep& step);

}  // namespace superlin::gpu
