// What this machine offers.
#pragma once

#include "engine/dispatch/module.hpp"
#include "io/report/json.hpp"

namespace superlin::cli {

struct Hardware {
  std::string cpu;
  std::size_t cores = 0;
  std::string vectors;
  std::vector<GpuInfo> gpus;
  /// Empty where there are some.
  std::string why_no_gpu;
};

Hardware find_hardware();
void write_text(detail::Output& out, const Hardware& hardware);
void write_json(detail::Output& out, const Hardware& hardware);
/// Into an object that is open.
void write_fields(detail::Json& json, const Hardware& hardware);

}  // namespace superlin::cli
