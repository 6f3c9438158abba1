// The whole public API.
#pragma once

#include "superlin/complex.hpp"
#include "superlin/control.hpp"
#include "superlin/devices.hpp"
#include "superlin/diagnostics.hpp"
#include "superlin/fit.hpp"
#include "superlin/minimize.hpp"
#include "superlin/population.hpp"
#include "superlin/solve.hpp"
#include "superlin/table.hpp"
