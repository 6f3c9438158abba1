// The whole public API.
#pragma once

#include "superlin/fit.hpp"
#include "superlin/minimize.hpp"
