file(GLOB_RECURSE device_headers CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/core/*.hpp
     ${PROJECT_SOURCE_DIR}/host/graph/special.hpp
     runtime/*.cuh resident/*.cuh *arguments.hpp library/evaluate.cuh)
list(JOIN device_headers "," joined)
list(TRANSFORM device_headers PREPEND ${PROJECT_SOURCE_DIR}/)
add_custom_command(OUTPUT headers.cpp DEPENDS ${device_headers} VERBATIM
                   COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -DHEADERS=${joined} -DOUT=headers.cpp
                           -P ${PROJECT_SOURCE_DIR}/cmake/EmbedHeaders.cmake)

# All that needs no nvcc. The tests link it to an emulated device.
file(GLOB host_side CONFIGURE_DEPENDS runtime/*.cpp resident/*.cpp resident/stages/*.cpp resident/interior/*.cpp
     module/module.cpp)
if(SUPERLIN_HAS_NVCC)
  list(APPEND host_side library/engine.cpp library/evaluation.cpp library/library_step.cpp library/workspace.cpp)
endif()
add_library(superlin_cuda_host OBJECT ${host_side} headers.cpp)
target_link_libraries(superlin_cuda_host PUBLIC superlin_core superlin_cuda_headers)
superlin_precompile(superlin_cuda_host)
superlin_compile_by_folder(superlin_cuda_host ${host_side})

add_library(superlin_cuda MODULE module/installed_driver.cpp)
target_link_libraries(superlin_cuda PRIVATE superlin_cuda_host ${CMAKE_DL_LIBS})
superlin_export_only(superlin_cuda superlin_gpu_module)
if(NOT SUPERLIN_HAS_NVCC)
  return()
endif()

file(GLOB kernels CONFIGURE_DEPENDS library/*.cu)
target_sources(superlin_cuda PRIVATE ${kernels} library/algebra.cpp)
# Static, so that it does not matter which runtime PyTorch or JAX has loaded.
target_link_libraries(superlin_cuda PRIVATE CUDA::cudart_static)
target_compile_options(superlin_cuda PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:-Xcompiler=-fvisibility=hidden;--threads=0>")
set_target_properties(superlin_cuda PROPERTIES CUDA_STANDARD 17 CUDA_ARCHITECTURES "${SUPERLIN_CUDA_ARCHITECTURES}")
if(SUPERLIN_WERROR)
  target_compile_options(superlin_cuda PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:-Werror=all-warnings>")
endif()
