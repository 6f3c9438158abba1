# The emulated device, with the .cu files of cuda/ compiled for the host against it.
file(GLOB_RECURSE stand_ins CONFIGURE_DEPENDS *.cpp)
file(GLOB kernels CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cuda/library/*.cu)
set_source_files_properties(${kernels} PROPERTIES LANGUAGE CXX COMPILE_OPTIONS -O0)
# Thrust's host back end binds a reference to null, to pick an overload by its type.
set_property(SOURCE ${PROJECT_SOURCE_DIR}/cuda/library/ordering.cu APPEND PROPERTY COMPILE_OPTIONS -fno-sanitize=null)
set_property(SOURCE algebra.cpp PROPERTY COMPILE_OPTIONS -O0)
set_property(SOURCE ptx/arithmetic.cpp PROPERTY COMPILE_OPTIONS -O2 -frounding-math -fno-sanitize=all)
set_property(SOURCE ptx/machine.cpp PROPERTY COMPILE_OPTIONS -O2 -fno-sanitize=all)
add_library(superlin_emulated OBJECT ${stand_ins} ${kernels})
target_include_directories(superlin_emulated PUBLIC .. PRIVATE include)
list(TRANSFORM CUDAToolkit_INCLUDE_DIRS APPEND /cccl OUTPUT_VARIABLE cccl)
target_include_directories(superlin_emulated SYSTEM PRIVATE ${cccl})
target_compile_definitions(superlin_emulated PRIVATE THRUST_DEVICE_SYSTEM=THRUST_DEVICE_SYSTEM_CPP)
target_link_libraries(superlin_emulated PUBLIC superlin_core superlin_cuda_headers PRIVATE Eigen3::Eigen)
set_target_properties(superlin_emulated PROPERTIES CXX_VISIBILITY_PRESET default)

# SUPERLIN_GPU_MODULE=libsuperlin_emulation.so runs the command, C++ and Python on it.
add_library(superlin_emulation MODULE)
target_link_libraries(superlin_emulation PRIVATE superlin_emulated superlin_cuda_host)
# The driver's functions are for the tests that play another library, and for the benchmark's peer.
superlin_export_only(superlin_emulation "superlin_gpu_module; emulated_allocate; cu[A-Z]*")
target_link_options(superlin_emulation PRIVATE LINKER:-Bsymbolic)
