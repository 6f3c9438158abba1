#include "cuda/resident/inputs.hpp"

namespace superlin::gpu {

void lay_out_common_data(Arena& arena, const detail::Batch& batch, const Design& design,
                         const Generated& terms, Arguments& a) {
  const detail::Observations& observations = batch.observations;
  a.extents = {observations.per_fit};
  core::Column* column = a.columns;
  for (const core::Column& values : read_columns(batch)) {
    *column = values;
    column++->data = values.is_common ? arena.copy(values.address(0),
                                                   observations.per_fit * values.element_bytes())
                                      : nullptr;
  }
  a.common_precision = observations.common_precision;
  a.term_cells = arena.copy(terms.cells);
  a.term_constants = arena.copy(terms.constants);
  if (design.stages) design.stages->lay_out_common(arena, a.stages);
}

void lay_out_data(Arena& arena, const detail::Batch& batch, const Design& design,
                  detail::RowRange rows, Arguments& a) {
  const detail::Observations& observations = batch.observations;
  if (observations.offsets != nullptr)
    a.extents.offsets = place_part(arena, batch, observations.offsets, rows.first, rows.end + 1);
  const std::vector<core::Column> columns = read_columns(batch);
  for (std::size_t c = 0; c < columns.size(); ++c) {
    const std::size_t bytes = columns[c].element_bytes();
    if (!columns[c].is_common)
      a.columns[c].data =
          place_part(arena, batch, columns[c].address(0), observations.begin(rows.first) * bytes,
                     observations.begin(rows.end) * bytes);
  }
  if (design.stages) design.stages->lay_out_inputs(arena, rows, a.stages);
}

void lay_out_rows(Arena& arena, const detail::Batch& batch, const Design& design,
                  detail::RowRange rows, Arguments& a) {
  const auto stage = [&](core::Rows& to, const core::Rows& from) {
    if (from.stride > 0)
      to = {place_part(arena, batch, from.data, rows.first * from.stride, rows.end * from.stride),
            from.stride};
  };
  stage(a.plan.given, batch.starts.given);
  stage(a.plan.box.lower, batch.lower);
  stage(a.plan.box.upper, batch.upper);
  stage(a.constants, batch.constants);
  lay_out_data(arena, batch, design, rows, a);
}

}  // namespace superlin::gpu
