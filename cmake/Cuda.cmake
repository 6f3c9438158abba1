# Sets SUPERLIN_HAS_CUDA where the CUDA module can be built, and SUPERLIN_HAS_NVCC where its library
# path can be too. The project builds without either. It defines superlin_cuda_headers, and names
# the runtime to link in SUPERLIN_CUDART.
set(SUPERLIN_HAS_CUDA OFF)
set(SUPERLIN_HAS_NVCC OFF)
set(SUPERLIN_CUDA_ARCHITECTURES "75;80-real;90-real;100-real;120" CACHE STRING "GPUs that the library path is compiled for")
set(SUPERLIN_CUDA_PACKAGES "" CACHE PATH "The folder `nvidia` of pip's CUDA 12 packages, in place of a toolkit")
if(NOT SUPERLIN_CUDA)
  return()
endif()
add_library(superlin_cuda_headers INTERFACE)

if(SUPERLIN_CUDA_PACKAGES)
  foreach(package cuda_runtime cuda_nvcc cuda_nvrtc)
    target_include_directories(superlin_cuda_headers SYSTEM INTERFACE ${SUPERLIN_CUDA_PACKAGES}/${package}/include)
  endforeach()
  target_compile_definitions(superlin_cuda_headers INTERFACE
                             SUPERLIN_TOOLKIT_LIBRARIES="${SUPERLIN_CUDA_PACKAGES}/cuda_nvrtc/lib")
  # Static, so that it does not matter which runtime PyTorch or JAX has loaded.
  set(SUPERLIN_CUDART ${SUPERLIN_CUDA_PACKAGES}/cuda_runtime/lib/libcudart_static.a ${CMAKE_DL_LIBS} rt)
  set(SUPERLIN_HAS_CUDA ON)
  return()
endif()

macro(superlin_leave_cuda_out reason)
  message(NOTICE "superlin: CUDA is left out, as ${reason}")
  return()
endmacro()

find_program(SUPERLIN_NVCC nvcc HINTS ${CUDAToolkit_ROOT} ENV CUDAToolkit_ROOT ENV CUDA_PATH PATHS /usr/local/cuda PATH_SUFFIXES bin)
if(NOT SUPERLIN_NVCC)
  return()
endif()
# CMake stops the whole configuration at an nvcc that does not work.
set(probe ${CMAKE_CURRENT_BINARY_DIR}/cuda_probe.cu)
file(CONFIGURE OUTPUT ${probe} CONTENT "#include <nvrtc.h>\n#include <cusolverDn.h>\n#include <thrust/version.h>\n")
execute_process(COMMAND ${SUPERLIN_NVCC} -E ${probe} RESULT_VARIABLE broken OUTPUT_QUIET ERROR_VARIABLE complaint)
if(broken)
  string(REGEX MATCH "(fatal|error)[^\n]*" complaint "${complaint}")
  superlin_leave_cuda_out("${SUPERLIN_NVCC} cannot compile against NVRTC, cuSOLVER and Thrust: ${complaint}")
endif()
set(CMAKE_CUDA_COMPILER ${SUPERLIN_NVCC} CACHE FILEPATH "")
find_package(CUDAToolkit QUIET)
if(NOT TARGET CUDA::cudart_static)
  superlin_leave_cuda_out("the toolkit of ${SUPERLIN_NVCC} has no libcudart_static.a")
elseif(CUDAToolkit_VERSION VERSION_LESS 12.8)
  superlin_leave_cuda_out("the toolkit is ${CUDAToolkit_VERSION}, and 12.8 or newer is needed")
endif()
enable_language(CUDA)
# CUDA 13 has dropped the V100. The code for sm_75 is kept as PTX too, which any later GPU can run.
if(CUDAToolkit_VERSION VERSION_LESS 13 AND SUPERLIN_CUDA_ARCHITECTURES MATCHES "^75;")
  list(PREPEND SUPERLIN_CUDA_ARCHITECTURES 70-real)
endif()
target_include_directories(superlin_cuda_headers SYSTEM INTERFACE ${CUDAToolkit_INCLUDE_DIRS})
target_compile_definitions(superlin_cuda_headers INTERFACE SUPERLIN_TOOLKIT_LIBRARIES="${CUDAToolkit_LIBRARY_DIR}"
                           SUPERLIN_HAS_LIBRARY_PATH)
set(SUPERLIN_CUDART CUDA::cudart_static)
set(SUPERLIN_HAS_CUDA ON)
set(SUPERLIN_HAS_NVCC ON)
