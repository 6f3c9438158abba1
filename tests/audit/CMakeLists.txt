# Tests run it on a few problems, and scripts/bench on a million.
add_executable(bench_audit audit.cpp chains.cpp constraints.cpp fits.cpp kinks.cpp main.cpp
               objectives.cpp verdicts.cpp)
target_include_directories(bench_audit PRIVATE ..)
target_link_libraries(bench_audit PRIVATE superlin::superlin Eigen3::Eigen fmt::fmt)
target_compile_options(bench_audit PRIVATE -O1)
set_target_properties(bench_audit PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
add_test(NAME Audit COMMAND bench_audit 60000)

find_library(SUPERLIN_CVODES sundials_cvodes REQUIRED)
add_executable(bench_dynamics dynamics.cpp)
target_link_libraries(bench_dynamics PRIVATE superlin_core ${SUPERLIN_CVODES})
target_compile_options(bench_dynamics PRIVATE -O1)
set_target_properties(bench_dynamics PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
add_test(NAME AuditOfDynamics COMMAND bench_dynamics 12)
# Its explicit steps are barely stable, which only its slopes show.
add_test(NAME AuditOfABarelyStiffSystem COMMAND bench_dynamics 1 2 33)
