#include "cli/hardware.hpp"

#include <fstream>

#include "base/machine.hpp"
#include "cli/commands.hpp"
#include "engine/dispatch/open.hpp"

namespace superlin::cli {

Hardware find_hardware() {
  Hardware hardware{"unknown", detail::available_cores(), detail::instruction_set(), {}, {}};
  std::ifstream info("/proc/cpuinfo");
  for (std::string line; std::getline(info, line);) {
    if (!line.starts_with("model name")) continue;
    hardware.cpu = line.substr(std::min(line.find(':') + 2, line.size()));
    break;
  }
  try {
    hardware.gpus = gpus();
  } catch (const DeviceError& error) {
    hardware.why_no_gpu = error.what();
  }
  return hardware;
}

void write_text(detail::Output& out, const Hardware& hardware) {
  out.print("superlin {}, compiler {}\ncpu:  {}, {} cores, {} lanes\n", version(), __VERSION__,
            hardware.cpu, hardware.cores, hardware.vectors);
  for (const GpuInfo& gpu : hardware.gpus) {
    out.print("cuda: {}, sm_{}, {} MiB, double precision at 1/{} of single, CUDA driver {}\n",
              gpu.name, gpu.architecture, gpu.memory >> 20, gpu.double_penalty, gpu.driver);
  }
  if (hardware.gpus.empty())
    out.print("cuda: unavailable, so work falls back to the CPU: {}\n", hardware.why_no_gpu);
}

void write_fields(detail::Json& json, const Hardware& hardware) {
  json.field("schema", 1).field("version", version()).field("compiler", __VERSION__);
  json.key("cpu")
      .open('{')
      .field("name", hardware.cpu)
      .field("cores", hardware.cores)
      .field("vectors", hardware.vectors)
      .close();
  json.key("gpus").open('[');
  for (const GpuInfo& gpu : hardware.gpus) {
    json.open('{')
        .field("name", gpu.name)
        .field("architecture", gpu.architecture)
        .field("memory", gpu.memory)
        .field("driver", gpu.driver)
        .close();
  }
  json.close();
  if (hardware.gpus.empty()) json.field("why_no_gpu", hardware.why_no_gpu);
}

void write_json(detail::Output& out, const Hardware& hardware) {
  detail::Json json(out);
  write_fields(json.open('{'), hardware);
  json.close();
}

int devices_command(Arguments& arguments, Session& session) {
  print(arguments, session, find_hardware());
  return 0;
}

}  // namespace superlin::cli
