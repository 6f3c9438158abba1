#include <csignal>

#include "cli/commands.hpp"

namespace superlin::cli {
namespace {

int run(std::vector<std::string> words, Session& session) {
  session.join_communicator();
  Arguments arguments = parse_arguments(std::move(words));
  if (arguments.command == "minimize") return minimize_command(arguments, session);
  if (arguments.command == "fit") return fit_command(arguments, session);
  if (arguments.command == "predict") return predict_command(arguments, session);
  if (arguments.command == "compare") return compare_command(arguments, session);
  session.context().begin_work();
  if (!session.leads()) return 0;
  if (arguments.command == "bench") return bench_command(arguments, session);
  if (arguments.command == "devices") return devices_command(arguments, session);
  detail::Output out;
  out.write(arguments.message);
  out.commit();
  return 0;
}

}  // namespace
}  // namespace superlin::cli

int main(int argc, char** argv) {
  // A closed pipe or a limit on file size is then an error with a message, like a full disk.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  superlin::cli::Session session;
  try {
    return superlin::cli::run({argv + 1, argv + argc}, session);
  } catch (const std::bad_alloc&) {
    return session.fail("out of memory: split the batch, or leave out --out, --trace and --report");
  } catch (const std::exception& error) {
    return session.fail(error.what());
  }
}
