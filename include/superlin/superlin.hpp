// The whole public API.
#pragma once

#include "superlin/complex.hpp"
#include "superlin/control.hpp"
#include "superlin/devices.hpp"
#include "superlin/fit.hpp"
#include "superlin/fits/diagnostics.hpp"
#include "superlin/fits/population.hpp"
#include "superlin/fits/table.hpp"
#include "superlin/minimize.hpp"
#include "superlin/solve.hpp"
