// The checkpoint of a long run, and the digests that it compares.
#pragma once

#include <nanobind/nanobind.h>

void bind_checkpoint(nanobind::module_& module);
