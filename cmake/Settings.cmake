# The private dependencies, and the settings of the project's own targets.
find_package(Threads REQUIRED)
find_package(fmt REQUIRED)
find_package(Eigen3 3.4 REQUIRED NO_MODULE)
foreach(header hwy/highway.h boost/random/sobol.hpp)
  string(MAKE_C_IDENTIFIER "SUPERLIN_${header}" variable)
  find_path(${variable} ${header} REQUIRED)
  list(APPEND superlin_system_includes ${${variable}})
endforeach()

add_library(superlin_settings INTERFACE)
target_include_directories(superlin_settings INTERFACE ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/host
                           ${PROJECT_SOURCE_DIR})
target_include_directories(superlin_settings SYSTEM INTERFACE ${superlin_system_includes})
if(SUPERLIN_PORTABLE)
  target_link_libraries(superlin_settings INTERFACE fmt::fmt-header-only)
  add_link_options(-static-libstdc++ LINKER:--exclude-libs,libstdc++.a)
else()
  target_link_libraries(superlin_settings INTERFACE fmt::fmt)
endif()
# The compiler must not fuse on its own: a result's bits would then depend on how it was inlined.
target_compile_options(superlin_settings INTERFACE
  "$<$<COMPILE_LANGUAGE:CXX>:-ffp-contract=off;-fno-math-errno>")
# In a debug build fmt's pragma leaves __OPTIMIZE__ defined, and Eigen then does not compile.
target_compile_options(superlin_settings INTERFACE "$<$<COMPILE_LANGUAGE:CXX>:-DFMT_GCC_PRAGMA(text)=>")
# A project that fetches this one and names no build type should still get a fast library.
target_compile_options(superlin_settings INTERFACE $<$<CONFIG:>:-O2>)
if(PROJECT_IS_TOP_LEVEL)
  # GCC 12 warns falsely of overlaps inside std::string, and on Arm notes a change that GCC 10 made.
  target_compile_options(superlin_settings INTERFACE
    "$<$<COMPILE_LANGUAGE:CXX>:-Wall;-Wextra;$<$<CXX_COMPILER_ID:GNU>:-Wno-restrict;-Wno-psabi>;$<$<BOOL:${SUPERLIN_WERROR}>:-Werror>>")
endif()

# Exports only the symbols that match `patterns`, and none of the libraries linked in.
function(superlin_export_only target patterns)
  set(script ${CMAKE_CURRENT_BINARY_DIR}/${target}.map)
  file(CONFIGURE OUTPUT ${script} CONTENT "{ global: ${patterns}; local: *; };")
  target_link_options(${target} PRIVATE LINKER:--version-script=${script} LINKER:--as-needed)
  # CMake would otherwise pad the build's path with empty entries, which mean the current folder.
  set_target_properties(${target} PROPERTIES INSTALL_RPATH "$ORIGIN;$ORIGIN/superlin"
                        INSTALL_RPATH_USE_LINK_PATH ON BUILD_WITH_INSTALL_RPATH ON)
endfunction()

function(superlin_precompile target)
  target_precompile_headers(${target} PRIVATE <algorithm> <chrono> <cmath> <filesystem> <functional>
    <map> <memory> <mutex> <numeric> <optional> <ranges> <span> <string> <vector> <fmt/format.h> ${ARGN})
endfunction()

# Compiles each folder as one file. Its sources instantiate much the same templates, so this saves
# a third of a build. Private names must therefore differ within a folder.
function(superlin_compile_by_folder target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${SUPERLIN_UNITY} UNITY_BUILD_MODE GROUP)
  foreach(source ${ARGN})
    cmake_path(GET source PARENT_PATH folder)
    cmake_path(GET folder FILENAME name)
    cmake_path(GET folder PARENT_PATH parent)
    cmake_path(GET parent FILENAME parent)
    set_property(SOURCE ${source} PROPERTY UNITY_GROUP ${parent}_${name})
  endforeach()
endfunction()

# Installs what the library loads at run time: its modules, and copies of its shared dependencies.
function(superlin_install_beside directory)
  foreach(module superlin_cuda superlin_mpi)
    if(TARGET ${module})
      install(TARGETS ${module} DESTINATION ${directory})
    endif()
  endforeach()
  install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION ${directory}/superlin)
  # auditwheel copies the libraries of a portable wheel.
  if(SUPERLIN_PORTABLE)
    return()
  endif()
  get_target_property(fmt_library fmt::fmt LOCATION)
  foreach(library ${fmt_library} ${SUPERLIN_SLEEF} ${SUPERLIN_LIB_expat} ${SUPERLIN_LIB_zip} ${SUPERLIN_LIB_utf8proc})
    file(REAL_PATH ${library} file)
    if(file MATCHES "([^/]+\\.so\\.[0-9]+)[.0-9]*$")
      install(FILES ${file} DESTINATION ${directory}/superlin RENAME ${CMAKE_MATCH_1})
    endif()
  endforeach()
  foreach(package libfmt-dev libsleef-dev libhwy-dev libxbyak-dev libeigen3-dev libcli11-dev libexpat1-dev
                  libzip-dev libutf8proc-dev libicu-dev)
    install(FILES /usr/share/doc/${package}/copyright DESTINATION ${directory}/superlin
            RENAME ${package}.copyright OPTIONAL)
  endforeach()
endfunction()
