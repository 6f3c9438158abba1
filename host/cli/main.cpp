#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "cli/commands.hpp"
#include "engine/dispatch/device_thread.hpp"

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

int run_in_session(std::vector<std::string> words) {
  Session session;
  try {
    return run(std::move(words), session);
  } catch (const std::bad_alloc&) {
    return session.fail("out of memory: split the batch, or leave out --out, --trace and --report");
  } catch (const std::exception& error) {
    return session.fail(error.what());
  }
}

}  // namespace
}  // namespace superlin::cli

int main(int argc, char** argv) {
  // A closed pipe or a limit on file size is then an error with a message, like a full disk.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  const int code = superlin::cli::run_in_session({argv + 1, argv + argc});
  // An ordinary exit would wait for a GPU that came too late to help.
  if (superlin::detail::DeviceThread::current().is_busy()) {
    std::fflush(nullptr);
    std::_Exit(code);
  }
  return code;
}
