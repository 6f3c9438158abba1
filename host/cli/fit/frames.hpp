// The predictors that --frames gives a stack.
#pragma once

#include "cli/session.hpp"
#include "io/table/fits/roles.hpp"

namespace superlin::cli {

struct Frames {
  std::vector<std::string> names;
  /// One for each name, all of one length.
  std::vector<Numbers> columns;
  std::optional<double> date_origin;
};

Frames read_frames(const Arguments& arguments, Session& session, const detail::ModelNames& model);

}  // namespace superlin::cli
