file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp *.cu)
add_library(superlin_cuda MODULE ${sources})
target_include_directories(superlin_cuda SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
# CUDA::nvrtc would also link the driver's library, which may be absent.
target_link_libraries(superlin_cuda PRIVATE superlin_core CUDA::cudart_static CUDA::cublas CUDA::cusolver
                      ${CUDA_nvrtc_LIBRARY})
target_compile_options(superlin_cuda PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:-Xcompiler=-fvisibility=hidden>")
set_target_properties(superlin_cuda PROPERTIES CUDA_STANDARD 17 CUDA_ARCHITECTURES "${SUPERLIN_CUDA_ARCHITECTURES}")
if(SUPERLIN_WERROR)
  target_compile_options(superlin_cuda PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:-Werror=all-warnings>")
  set_property(SOURCE library/fused.cu PROPERTY COMPILE_OPTIONS -Xptxas=--warn-on-spills,--warning-as-error)
endif()
superlin_export_only(superlin_cuda superlin_gpu_module)
