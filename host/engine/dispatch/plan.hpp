// From checked options to the spec that the rules follow.
#pragma once

#include "engine/batch.hpp"

namespace superlin::detail {

void check_solver(const Solver& solver);

/// The method that will run: a callback without a Hessian turns the default into ocp3.
Method effective_method(const Function& function, const Solver& solver);

/// Prepares the derivatives, and lays out each problem's cells.
void plan_batch(const Function& function, const Solver& solver, Recipe recipe, bool bounded,
                Batch& batch);

/// Turns a planned batch of fits to single precision, if that is asked for and applies.
void plan_precision(const Solver& solver, Batch& batch);
/// The batch in double precision, whatever plan_precision() chose.
Batch in_double(Batch batch);
/// For fits whose results go to the user. A sub-batch's values steer another solve, and must be
/// exact.
void plan_last_step(const Solver& solver, Batch& batch);

/// Turns a planned batch into one that resumes its problems, with the program in this variant. The
/// two have the same results.
void plan_rerun(Variant variant, Batch& batch);
/// The part of plan_batch() that compiles, for the recipe that the batch has.
void plan_program(const Function& function, const Solver& solver, Batch& batch);

/// After plan_batch. A start that holds up no others may go on for as long as f falls at all.
void plan_lone_start(Batch& batch);

}  // namespace superlin::detail
