// The communicator of an MPI job. It is a module, so that a run without a launcher never loads MPI.
#include "base/communicator.hpp"

#include <mpi.h>

#include <algorithm>
#include <cstdint>

#include "superlin/error.hpp"

namespace superlin::detail {
namespace {

/// MPI counts in int. Its own failures abort the job, which is its default.
template <class Transfer>
void in_pieces(std::size_t size, Transfer transfer) {
  constexpr std::size_t kPiece = 1 << 30;
  for (std::size_t at = 0; at < size; at += kPiece)
    transfer(at, static_cast<int>(std::min(kPiece, size - at)));
}

class MpiTeam final : public Communicator {
 public:
  MpiTeam() {
    int provided = 0;
    MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    MPI_Comm machine = MPI_COMM_NULL;
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, rank, MPI_INFO_NULL, &machine);
    MPI_Comm_rank(machine, &local_rank);
    MPI_Comm_size(machine, &local_size);
    MPI_Comm_free(&machine);
  }
  ~MpiTeam() override { MPI_Finalize(); }

  void agree() override {
    if (const std::string error = first_error({}); !error.empty()) throw InputError(error);
  }

  std::string first_error(const std::string& own) override {
    if (!known_error_.empty()) return known_error_;
    int first = own.empty() ? size : rank;
    MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_MIN, MPI_COMM_WORLD);
    if (first == size) return {};
    known_error_ = first == 0 ? own : "rank " + std::to_string(first) + ": " + own;
    broadcast_from(first, known_error_);
    return known_error_;
  }

  void broadcast(std::string& bytes) override { broadcast_from(0, bytes); }

  void send_to_root(const std::string& bytes) override {
    const std::uint64_t length = bytes.size();
    MPI_Send(&length, 1, MPI_UINT64_T, 0, 0, MPI_COMM_WORLD);
    in_pieces(length, [&](std::size_t at, int count) {
      MPI_Send(&bytes[at], count, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
    });
  }

  std::string receive_from(int member) override {
    std::uint64_t length = 0;
    MPI_Recv(&length, 1, MPI_UINT64_T, member, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    std::string bytes(length, '\0');
    in_pieces(length, [&](std::size_t at, int count) {
      MPI_Recv(&bytes[at], count, MPI_BYTE, member, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    });
    return bytes;
  }

  void abort(int code) override { MPI_Abort(MPI_COMM_WORLD, code); }

 private:
  static void broadcast_from(int root, std::string& bytes) {
    std::uint64_t length = bytes.size();
    MPI_Bcast(&length, 1, MPI_UINT64_T, root, MPI_COMM_WORLD);
    bytes.resize(length);
    in_pieces(length, [&](std::size_t at, int count) {
      MPI_Bcast(&bytes[at], count, MPI_BYTE, root, MPI_COMM_WORLD);
    });
  }

  std::string known_error_;
};

}  // namespace
}  // namespace superlin::detail

extern "C" SUPERLIN_API superlin::detail::Communicator* superlin_join_communicator() {
  return new superlin::detail::MpiTeam;
}
