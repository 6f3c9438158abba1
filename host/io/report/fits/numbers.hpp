// Numbers with the digits that their errors justify. They are for people, and files never use them.
#pragma once

#include <string>

namespace superlin::detail {

/// To the place of the error's second digit.
std::string rounded_to(double value, double error);
/// One end of an interval, with two digits of the interval's half-width, and at least two of its
/// own where both ends have one sign.
std::string rounded_end(double end, double other_end);

}  // namespace superlin::detail
