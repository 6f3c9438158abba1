// audit [PROBLEMS [SEED [cuda]]] fails on any false verdict, or where under 99% are solved.
#include <fmt/format.h>

#include "audit/audit.hpp"

int main(int count, char** arguments) try {
  using namespace superlin::audit;
  const std::size_t problems = count > 1 ? std::stoull(arguments[1]) : 1'000'000;
  if (count > 3 && arguments[3] == std::string("cuda")) audited_device = superlin::Device::cuda;
  Tally total;
  const auto print = [](const std::string& title, const Tally& tally) {
    fmt::print("{:<26}{:>10}{:>11.3f}%{:>7}\n", title, tally.problems,
               100 * static_cast<double>(tally.solved) / static_cast<double>(tally.problems),
               tally.false_verdicts);
  };
  fmt::print("{:<26}{:>10}{:>12}{:>7}\n", "audit", "problems", "solved", "false");
  for (const auto& [title, tally] :
       audit_all(problems, count > 2 ? std::stoull(arguments[2]) : 1)) {
    print(title, tally);
    if (!tally.example.empty()) fmt::print("  {}\n", tally.example);
    total += tally;
  }
  print("all", total);
  return total.false_verdicts == 0 && 100 * total.solved >= 99 * total.problems ? 0 : 1;
} catch (const std::exception& error) {
  std::puts(error.what());
  return 2;
}
