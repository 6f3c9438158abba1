// `minimize` with a table, or with a control problem.
#pragma once

#include "cli/session.hpp"

namespace superlin::cli {

/// The formula has been taken out of the arguments.
int family_command(Arguments& arguments, Session& session, const std::string& formula);

}  // namespace superlin::cli
