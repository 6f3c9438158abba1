find_package(Ceres REQUIRED)
find_library(SUPERLIN_NLOPT nlopt REQUIRED)

function(add_bench name)
  add_executable(bench_${name} ${name}.cpp)
  target_link_libraries(bench_${name} PRIVATE superlin_settings ${ARGN})
endfunction()

# These link what users link, which also keeps their copies of Eigen apart from the library's.
add_bench(starts superlin ${SUPERLIN_NLOPT})
add_bench(search superlin ${SUPERLIN_NLOPT})
add_bench(solve superlin ${SUPERLIN_NLOPT})
add_bench(fits superlin Ceres::ceres)
find_library(SUPERLIN_CVODES sundials_cvodes REQUIRED)
add_bench(stages superlin Ceres::ceres ${SUPERLIN_CVODES})
add_bench(limit superlin)
add_bench(integrated superlin Eigen3::Eigen)
target_compile_definitions(bench_limit PRIVATE HWY_COMPILE_ONLY_STATIC)
add_bench(tables superlin_io)
add_bench(interpreter superlin_core)
add_bench(stiff superlin_core ${SUPERLIN_CVODES})
# The peers that are compiled here get this CPU's best. The library itself never does.
foreach(target bench_fits bench_stages bench_stiff bench_limit bench_integrated bench_search bench_solve)
  target_compile_options(${target} PRIVATE -O3 -march=native -ffp-contract=fast
                                           -Wno-maybe-uninitialized -Wno-uninitialized)
endforeach()
