// cuBLAS and cuSOLVER, computed by Eigen.
#include <cublas_v2.h>
#include <cusolverDn.h>

#include <Eigen/Cholesky>
#include <climits>

#include "cuda/library/algebra.hpp"
#include "emulated/device.hpp"

using namespace emulated;

struct cublasContext {
  cudaStream_t stream = nullptr;
};
struct cusolverDnContext {
  cudaStream_t stream = nullptr;
};

namespace {

using Matrix = Eigen::Map<Eigen::MatrixXd, 0, Eigen::OuterStride<>>;
constexpr double kTrash = std::numeric_limits<double>::quiet_NaN();

Matrix matrix(const double* data, int rows, int columns, int leading) {
  require(leading >= std::max(rows, 1), "a leading dimension must be at least the number of rows");
  require_device(data, sizeof(double) * (std::size_t{1} * leading * (columns - 1) + rows),
                 "a matrix");
  return {const_cast<double*>(data), rows, columns, Eigen::OuterStride<>(leading)};
}

template <class T>
T* array(T* data, int size, const char* what) {
  require_device(data, sizeof(T) * size, what);
  return data;
}

void require_batch(cudaStream_t stream, int n, int count) {
  catch_up(stream);
  require(count >= 1 && count <= 32768 && 1LL * n * n * count <= INT_MAX,
          "a batch must stay within the sizes known to work");
}

template <class Context>
void create(Context** handle) {
  *handle = new Context;
  ++live_resources();
}

template <class Context>
void destroy(Context* handle) {
  delete handle;
  --live_resources();
}

/// c = alpha a b + beta c for each member, where beta = 0 ignores what c held.
void multiply(cublasHandle_t handle, cublasOperation_t a_op, cublasOperation_t b_op, int m, int n,
              int k, const double* alpha, const double* a, int lda, long long a_stride,
              const double* b, int ldb, long long b_stride, const double* beta, double* c, int ldc,
              long long c_stride, int count) {
  require_batch(handle->stream, m, count);
  require(!is_device(alpha) && !is_device(beta), "alpha and beta must be on the host");
  require(c_stride >= 1LL * ldc * (n - 1) + m, "outputs must not overlap");
  const auto apart = [&](const double* in, long long stride) {
    return in + stride * count <= c || c + c_stride * count <= in;
  };
  require(apart(a, a_stride) && apart(b, b_stride), "an output must not alias an input");
  const Access access;
  const auto operand = [](const double* data, cublasOperation_t op, int rows, int columns,
                          int leading) -> Eigen::MatrixXd {
    if (op == CUBLAS_OP_N) return matrix(data, rows, columns, leading);
    return matrix(data, columns, rows, leading).transpose();
  };
  for (int i = 0; i < count; ++i) {
    Matrix out = matrix(c + i * c_stride, m, n, ldc);
    if (*beta == 0) out.setZero();
    out = *alpha * operand(a + i * a_stride, a_op, m, k, lda)
                       .lazyProduct(operand(b + i * b_stride, b_op, k, n, ldb)) +
          *beta * out;
  }
}

}  // namespace

const char* cublasGetStatusName(cublasStatus_t) { return "CUBLAS_STATUS_EXECUTION_FAILED"; }

cublasStatus_t cublasCreate_v2(cublasHandle_t* handle) {
  if (fails("cublasCreate_v2")) return CUBLAS_STATUS_EXECUTION_FAILED;
  create(handle);
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDestroy_v2(cublasHandle_t handle) {
  destroy(handle);
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream_v2(cublasHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  return fails("cublasSetStream_v2") ? CUBLAS_STATUS_EXECUTION_FAILED : CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetWorkspace_v2(cublasHandle_t handle, void* workspace, std::size_t size) {
  require_stream(handle->stream);  // Setting the stream afterwards would discard the workspace.
  require_device(workspace, size, "the workspace");
  return fails("cublasSetWorkspace_v2") ? CUBLAS_STATUS_EXECUTION_FAILED : CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDgemvStridedBatched(cublasHandle_t handle, cublasOperation_t op, int m, int n,
                                         const double* alpha, const double* a, int lda,
                                         long long a_stride, const double* x, int x_step,
                                         long long x_stride, const double* beta, double* y,
                                         int y_step, long long y_stride, int count) {
  if (fails("cublasDgemvStridedBatched")) return CUBLAS_STATUS_EXECUTION_FAILED;
  require(x_step == 1 && y_step == 1 && a_stride != 0 && x_stride != 0,
          "GEMV's strides must not be zero");
  if (op != CUBLAS_OP_N) std::swap(m, n);
  multiply(handle, op, CUBLAS_OP_N, m, 1, n, alpha, a, lda, a_stride, x, n, x_stride, beta, y, m,
           y_stride, count);
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDgemmStridedBatched(cublasHandle_t handle, cublasOperation_t a_op,
                                         cublasOperation_t b_op, int m, int n, int k,
                                         const double* alpha, const double* a, int lda,
                                         long long a_stride, const double* b, int ldb,
                                         long long b_stride, const double* beta, double* c, int ldc,
                                         long long c_stride, int count) {
  if (fails("cublasDgemmStridedBatched")) return CUBLAS_STATUS_EXECUTION_FAILED;
  multiply(handle, a_op, b_op, m, n, k, alpha, a, lda, a_stride, b, ldb, b_stride, beta, c, ldc,
           c_stride, count);
  return CUBLAS_STATUS_SUCCESS;
}

// LAPACK's conventions: pivots count from 1, and info names the first zero pivot.
cublasStatus_t cublasDgetrfBatched(cublasHandle_t handle, int n, double* const matrices[], int lda,
                                   int* pivots, int* info, int count) {
  if (fails("cublasDgetrfBatched")) return CUBLAS_STATUS_EXECUTION_FAILED;
  require_batch(handle->stream, n, count);
  const Access access;
  for (int i = 0; i < count; ++i) {
    Matrix a = matrix(array(matrices, count, "a pointer array")[i], n, n, lda);
    array(info, count, "info")[i] = 0;
    for (int k = 0; k < n; ++k) {
      int row = 0;
      const bool zero = a.col(k).tail(n - k).cwiseAbs().maxCoeff(&row) == 0;
      array(pivots, n * count, "the pivots")[i * n + k] = k + row + 1;
      if (zero && info[i] == 0) info[i] = k + 1;
      a.row(k).swap(a.row(k + row));
      const int rest = n - k - 1;
      if (!zero) a.col(k).tail(rest) /= a(k, k);
      a.bottomRightCorner(rest, rest) -= a.col(k).tail(rest).lazyProduct(a.row(k).tail(rest));
    }
  }
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDgetrsBatched(cublasHandle_t handle, cublasOperation_t op, int n, int columns,
                                   const double* const matrices[], int lda, const int* pivots,
                                   double* const sides[], int ldb, int* info, int count) {
  if (fails("cublasDgetrsBatched")) return CUBLAS_STATUS_EXECUTION_FAILED;
  require_batch(handle->stream, n, count);
  require(op == CUBLAS_OP_N && columns == 1 && !is_device(info),
          "getrs has its info on the host, and is emulated for one plain solve");
  *info = 0;
  const Access access;
  for (int i = 0; i < count; ++i) {
    const Matrix a = matrix(array(matrices, count, "a pointer array")[i], n, n, lda);
    Matrix b = matrix(array(sides, count, "a pointer array")[i], n, 1, ldb);
    for (int k = 0; k < n; ++k)
      std::swap(b(k, 0), b(array(pivots, n * count, "the pivots")[i * n + k] - 1, 0));
    a.triangularView<Eigen::UnitLower>().solveInPlace(b.col(0));
    a.triangularView<Eigen::Upper>().solveInPlace(b.col(0));
  }
  return CUBLAS_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t* handle) {
  if (fails("cusolverDnCreate")) return CUSOLVER_STATUS_NOT_INITIALIZED;
  create(handle);
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDestroy(cusolverDnHandle_t handle) {
  destroy(handle);
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  return fails("cusolverDnSetStream") ? CUSOLVER_STATUS_NOT_INITIALIZED : CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDpotrfBatched(cusolverDnHandle_t handle, cublasFillMode_t triangle,
                                         int n, double* matrices[], int lda, int* info, int count) {
  if (fails("cusolverDnDpotrfBatched")) return CUSOLVER_STATUS_EXECUTION_FAILED;
  require_batch(handle->stream, n, count);
  require(triangle == CUBLAS_FILL_MODE_LOWER, "only the lower triangle is emulated");
  const Access access;
  for (int i = 0; i < count; ++i) {
    Matrix a = matrix(array(matrices, count, "a pointer array")[i], n, n, lda);
    const Eigen::LLT<Eigen::MatrixXd> cholesky(a);
    const bool definite = cholesky.info() == Eigen::Success;
    array(info, count, "info")[i] = definite ? 0 : 1;
    a.setConstant(kTrash);
    if (definite) a.triangularView<Eigen::Lower>() = cholesky.matrixLLT();
  }
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDpotrsBatched(cusolverDnHandle_t handle, cublasFillMode_t triangle,
                                         int n, int columns, double* matrices[], int lda,
                                         double* sides[], int ldb, int* info, int count) {
  if (fails("cusolverDnDpotrsBatched")) return CUSOLVER_STATUS_EXECUTION_FAILED;
  require_batch(handle->stream, n, count);
  require(triangle == CUBLAS_FILL_MODE_LOWER && columns == 1,
          "potrs takes one right side, and the triangle that potrf wrote");
  const Access access;
  *array(info, 1, "info") = 0;
  for (int i = 0; i < count; ++i) {
    Matrix a = matrix(array(matrices, count, "a pointer array")[i], n, n, lda);
    Matrix b = matrix(array(sides, count, "a pointer array")[i], n, 1, ldb);
    a.triangularView<Eigen::StrictlyUpper>().setConstant(kTrash);
    a.triangularView<Eigen::Lower>().solveInPlace(b.col(0));
    a.transpose().triangularView<Eigen::Upper>().solveInPlace(b.col(0));
  }
  return CUSOLVER_STATUS_SUCCESS;
}

void* superlin::gpu::algebra_function(const char* name) {
#define FUNCTION(name) \
  { #name, reinterpret_cast < void*>(name) }
  static const std::map<std::string_view, void*> functions{
      FUNCTION(cublasGetStatusName),       FUNCTION(cublasCreate_v2),
      FUNCTION(cublasDestroy_v2),          FUNCTION(cublasSetStream_v2),
      FUNCTION(cublasSetWorkspace_v2),     FUNCTION(cublasDgemvStridedBatched),
      FUNCTION(cublasDgemmStridedBatched), FUNCTION(cublasDgetrfBatched),
      FUNCTION(cublasDgetrsBatched),       FUNCTION(cusolverDnCreate),
      FUNCTION(cusolverDnDestroy),         FUNCTION(cusolverDnSetStream),
      FUNCTION(cusolverDnDpotrfBatched),   FUNCTION(cusolverDnDpotrsBatched)};
  return functions.at(name);
}
