# Sets SUPERLIN_HAS_CUDA where CUDA 13 or newer is installed. The project builds without it.
set(SUPERLIN_HAS_CUDA OFF)
# PTX for the oldest GPU runs on all newer ones, once the driver has compiled it.
set(SUPERLIN_CUDA_ARCHITECTURES "75-virtual;80-real" CACHE STRING "GPUs that the module is compiled for")
if(SUPERLIN_CUDA)
  find_package(CUDAToolkit 13 QUIET)
endif()
if(SUPERLIN_CUDA AND CUDAToolkit_FOUND)
  set(CMAKE_CUDA_COMPILER ${CUDAToolkit_NVCC_EXECUTABLE} CACHE FILEPATH "")
  enable_language(CUDA)
  set(SUPERLIN_HAS_CUDA ON)
else()
  message(STATUS "superlin: building without the CUDA module")
endif()
