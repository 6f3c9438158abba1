// Long batches that are cut into parts, and the pool whose threads take those.
#include <atomic>
#include <thread>

#include "base/thread_pool.hpp"
#include "support.hpp"

namespace superlin::test {
namespace {

using namespace std::chrono_literals;

TEST(ThreadPool, RunsEachPartOnceAndAllItsThreadsAtOnce) {
  detail::ThreadPool pool(7);
  for (const std::size_t parts : {7, 0, 1, 100, 7}) {
    std::vector<std::atomic<int>> runs(parts);
    std::atomic<std::size_t> begun = 0;
    pool.run(parts, [&](std::size_t part, std::size_t thread) {
      EXPECT_LT(thread, 7U);
      ++runs[part], ++begun;
      while (begun < std::min<std::size_t>(parts, 7)) std::this_thread::sleep_for(1ms);
    });
    for (const auto& count : runs) EXPECT_EQ(count, 1);
  }
}

TEST(ThreadPool, ThrowsWhatAPartOrItsCallerThrewAndServesAgain) {
  detail::ThreadPool pool(3);
  std::atomic<int> begun = 0;
  const auto failing = [&](std::size_t, std::size_t) { ++begun, throw InputError("a part"); };
  EXPECT_EQ(refusal([&] { pool.run(1000, failing); }), "a part");
  EXPECT_LE(begun, 3);
  std::atomic<bool> is_stopped = false;
  const auto waiting = [&](std::size_t, std::size_t) {
    while (!is_stopped) std::this_thread::sleep_for(1ms);
  };
  const auto stop = [&] { is_stopped = true, throw InputError("the caller"); };
  EXPECT_EQ(refusal([&] { pool.run(3, waiting, stop); }), "the caller");
  std::atomic<std::size_t> sum = 0;
  pool.divide(1000, 10, [&](std::size_t first, std::size_t end) { sum += end - first; });
  EXPECT_EQ(sum, 1000U);
}

struct Decays {
  explicit Decays(std::size_t fits) {
    std::mt19937 random(1);
    for (std::size_t k = 0; k < fits * t.size(); ++k)
      y.push_back(3 * std::exp(-t[k % t.size()] / tau(k / t.size())) +
                  std::normal_distribution(0.0, 0.003)(random));
  }
  static double tau(std::size_t fit) { return 20 + static_cast<double>(fit % 97); }
  [[nodiscard]] FitResult guess(const Solver& solver) const {
    return fit(Model("a*exp(-t/tau)", {"t"}), {.x = {t}, .y = y}, {}, {.solver = solver});
  }

  Vector t = {0, 10, 20, 40, 80, 120}, y;
};

TEST(Parts, GuessesAreThoseOfOneThread) {
  const Decays decays(1700);
  const FitResult alone = decays.guess({.device = Device::cpu, .threads = 1}),
                  found = decays.guess({.threads = 3});
  for (std::size_t k = 0; k < 1700; ++k)
    ASSERT_NEAR(found.parameters[2 * k + 1] / Decays::tau(k), 1, 0.03);
  EXPECT_EQ(found.parameters, alone.parameters);
  EXPECT_EQ(found.iterations, alone.iterations);
  EXPECT_EQ(found.evaluations, alone.evaluations);
}

TEST(Parts, ARunThatIsCancelledMarksEveryRow) {
  const Solver cancelling{.threads = 2, .progress = [](std::size_t, std::size_t) { return false; }};
  EXPECT_EQ(Decays(1100).guess(cancelling).statuses.at(Status::cancelled), 1100U);
  const Solutions found = superlin::solve(Objective("-x; subject to x^2 <= c", {"c"}),
                                          Vector(1100, 4), {.points = 0.5}, {.solver = cancelling});
  EXPECT_EQ(found.statuses.at(Status::cancelled), 1100U);
  EXPECT_THAT(found.x, testing::Each(testing::IsNan()));
  EXPECT_THAT(found.hits, testing::Each(0));
}

TEST(Parts, ARunThatIsCancelledKeepsTheGuessesThatHadEnded) {
  // Progress is asked for every 50 ms, so the run must be long enough to be asked midway.
  for (std::size_t fits = 50'000; fits < 5'000'000; fits *= 4) {
    std::size_t guessed = 0;
    const auto after_one_part = [&](std::size_t done, std::size_t total) {
      if (guessed == 0 && done + 1 < total) guessed = done;
      return guessed == 0;
    };
    const FitResult found = Decays(fits).guess({.threads = 1, .progress = after_one_part});
    if (guessed == 0 || found.status[0] != Status::cancelled) continue;
    for (std::size_t k = 0; k < guessed; ++k)
      ASSERT_NEAR(found.parameters[2 * k + 1] / Decays::tau(k), 1, 0.05);
    EXPECT_THAT(found.parameters.back(), testing::IsNan());
    return;
  }
  FAIL() << "no run was cancelled while it guessed";
}

TEST(Parts, EachRowOfAFamilyGetsItsOwnAnswer) {
  Vector squares;
  for (int k = 1; k <= 1700; ++k) squares.push_back(k * k);
  for (const std::size_t samples : {0, 2}) {
    const Solutions found = superlin::solve(Objective("-x; subject to x^2 <= c", {"c"}), squares,
                                            {.points = 0.5, .count = samples},
                                            {.sensitivities = true, .solver = {.threads = 3}});
    for (int k = 1; k <= 1700; ++k) {
      ASSERT_NEAR(found.x[k - 1], k, 1e-8 * k);
      ASSERT_NEAR(found.multipliers[k - 1] * 2 * k, 1, 1e-6);
      ASSERT_NEAR(found.dx[k - 1] * 2 * k, 1, 1e-6);
      ASSERT_NEAR(found.dvalue[k - 1] * 2 * k, -1, 1e-6);
      ASSERT_EQ(found.hits[k - 1], samples + 1);
    }
  }
}

TEST(Parts, ControlProblemsAreThoseOfOneThread) {
  const ControlProblem problem(
      "T = 1; control u, over = T, count = 4; x' = u - x^3; x(0) = x0; integral(x^2 + u^2)",
      {"x0"});
  Vector states;
  for (int k = 0; k < 1100; ++k) states.push_back(k / 1000.0);
  const Solutions alone = superlin::solve(problem, states, {},
                                          {.sensitivities = true, .solver = {.threads = 1}}),
                  found = superlin::solve(problem, states, {},
                                          {.sensitivities = true, .solver = {.threads = 2}});
  EXPECT_EQ(found.statuses.at(Status::converged), 1100U);
  for (std::size_t k = 0; k < 1100; ++k) ASSERT_NEAR(found.states[5 * k], states[k], 1e-12);
  for (const auto column : {&Solutions::x, &Solutions::dx, &Solutions::states, &Solutions::duration,
                            &Solutions::integration_error})
    EXPECT_EQ(found.*column, alone.*column);
}

}  // namespace
}  // namespace superlin::test
