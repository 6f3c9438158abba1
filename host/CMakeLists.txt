file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS base/*.cpp graph/*.cpp formula/*.cpp model/*.cpp program/*.cpp
     engine/*.cpp cpu/*.cpp solve/*.cpp minimize/*.cpp control/*.cpp inference/*.cpp fit/*.cpp)
# A fit's report and the checkpoint are part of the API. The other writers, and all readers, are
# the command's.
foreach(source report/chart report/csv report/grid report/image report/output report/page report/fits/curves
               report/fits/distributions report/fits/findings report/fits/numbers report/fits/overview
               report/fits/panels report/fits/report_fit report/fits/summary report/fits/view stream/checkpoint stream/digest
               report/json report/fits/together/attributes report/fits/together/global report/fits/together/population
               table/values/number)
  list(APPEND core_sources ${CMAKE_CURRENT_SOURCE_DIR}/io/${source}.cpp)
endforeach()
list(FILTER core_sources EXCLUDE REGEX "cpu/(interior/)?lanes.cpp$")

function(add_lanes isa)
  foreach(real double float)
    set(target superlin_${isa}_${real})
    add_library(${target} OBJECT cpu/lanes.cpp)
    if(real STREQUAL double)
      target_sources(${target} PRIVATE cpu/interior/lanes.cpp)
    endif()
    target_compile_definitions(${target} PRIVATE SUPERLIN_ISA=${isa} SUPERLIN_REAL=${real})
    target_compile_options(${target} PRIVATE -Wno-psabi ${ARGN})
    # The loops over a small matrix are written out, as Clang does by itself.
    target_compile_options(${target} PRIVATE
      "$<$<CXX_COMPILER_ID:GNU>:-fpeel-loops;--param=max-completely-peeled-insns=2000>")
    # Under AddressSanitizer, guarding the scope of each inlined vector takes minutes to compile.
    target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-sanitize-address-use-after-scope>)
    target_link_libraries(${target} PRIVATE superlin_settings)
    target_sources(superlin_core PRIVATE $<TARGET_OBJECTS:${target}>)
  endforeach()
endfunction()

# Everything, internals included: for the command, the modules and the tests.
add_library(superlin_core STATIC ${core_sources})
target_link_libraries(superlin_core PUBLIC superlin_settings Threads::Threads ${CMAKE_DL_LIBS}
                      PRIVATE Eigen3::Eigen)
set_property(SOURCE base/names.cpp PROPERTY COMPILE_DEFINITIONS SUPERLIN_VERSION="${PROJECT_VERSION}")
set_property(SOURCE engine/dispatch/module.cpp PROPERTY COMPILE_DEFINITIONS SUPERLIN_LIBDIR="${CMAKE_INSTALL_LIBDIR}")
# Optimising Boost's quantiles further would only lengthen the build.
set_source_files_properties(inference/quantiles.cpp PROPERTIES COMPILE_OPTIONS -O1 SKIP_PRECOMPILE_HEADERS ON)
superlin_precompile(superlin_core)
superlin_compile_by_folder(superlin_core ${core_sources})
if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  # Highway's NEON functions ask for the cryptographic extension, of which nothing here is used.
  add_lanes(portable -march=armv8-a+crypto)
else()
  add_lanes(portable)
endif()
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|aarch64|arm64")
  find_library(SUPERLIN_SLEEF sleef REQUIRED)
  target_link_libraries(superlin_core PRIVATE ${SUPERLIN_SLEEF})
endif()
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_lanes(avx2 -march=haswell -maes)
  if(SUPERLIN_AVX512)
    add_lanes(avx512 -march=skylake-avx512 -maes)
    set_property(SOURCE cpu/select.cpp cpu/interior/tile.cpp PROPERTY COMPILE_DEFINITIONS SUPERLIN_HAS_AVX512)
  endif()
  find_path(SUPERLIN_XBYAK xbyak/xbyak.h)
  if(SUPERLIN_XBYAK)
    set_property(SOURCE cpu/code/native.cpp PROPERTY COMPILE_DEFINITIONS SUPERLIN_HAS_XBYAK)
    target_include_directories(superlin_core SYSTEM PRIVATE ${SUPERLIN_XBYAK})
  endif()
endif()

# What users link.
add_library(superlin SHARED ${PROJECT_BINARY_DIR}/empty.cpp)
file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/empty.cpp CONTENT "")
add_library(superlin::superlin ALIAS superlin)
target_link_libraries(superlin PRIVATE "$<BUILD_INTERFACE:$<LINK_LIBRARY:WHOLE_ARCHIVE,superlin_core>>")
target_compile_features(superlin PUBLIC cxx_std_20)
target_include_directories(superlin PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
superlin_export_only(superlin "_ZN8superlin*; _ZNK8superlin*; _ZT?N8superlin*")
if(NOT SKBUILD)
  set_target_properties(superlin PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
endif()

if(NOT SUPERLIN_CLI)
  return()
endif()
if(SKBUILD)
  foreach(header CLI/CLI.hpp zlib.h expat.h zip.h utf8proc.h tiffio.h unicode/ucsdet.h)
    find_path(found_${header} ${header})
    if(NOT found_${header})
      message(NOTICE "superlin: the command is left out of the package, as ${header} was not found")
      return()
    endif()
  endforeach()
endif()

file(GLOB_RECURSE io_sources CONFIGURE_DEPENDS io/*.cpp)
list(REMOVE_ITEM io_sources ${core_sources})
add_library(superlin_io STATIC ${io_sources})
# Only the command reads files, so the library and the Python package need none of these.
foreach(library z expat zip utf8proc)
  find_library(SUPERLIN_LIB_${library} ${library} REQUIRED)
  list(APPEND file_libraries ${SUPERLIN_LIB_${library}})
endforeach()
# ICU's soname changes with each release, and its detector of encodings is small, so that is linked in.
foreach(library icui18n icuuc)
  find_library(SUPERLIN_LIB_${library} NAMES lib${library}.a ${library} REQUIRED)
  list(APPEND file_libraries ${SUPERLIN_LIB_${library}})
endforeach()
target_link_libraries(superlin_io PUBLIC superlin_core PRIVATE ${file_libraries})
find_path(SUPERLIN_TIFF_HEADERS tiffio.h REQUIRED)
find_path(SUPERLIN_ICU_HEADERS unicode/ucsdet.h REQUIRED)
target_include_directories(superlin_io SYSTEM PRIVATE ${SUPERLIN_ICU_HEADERS} ${SUPERLIN_TIFF_HEADERS})
target_precompile_headers(superlin_io REUSE_FROM superlin_core)
superlin_compile_by_folder(superlin_io ${io_sources})

find_package(CLI11 REQUIRED)
file(GLOB_RECURSE cli_sources CONFIGURE_DEPENDS cli/*.cpp)
add_executable(superlin_cli ${cli_sources})
target_link_libraries(superlin_cli PRIVATE superlin_io CLI11::CLI11)
superlin_precompile(superlin_cli)
superlin_compile_by_folder(superlin_cli ${cli_sources})
file(RELATIVE_PATH examples_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_DATADIR}/superlin/examples)
set_property(SOURCE cli/settings.cpp PROPERTY COMPILE_DEFINITIONS SUPERLIN_EXAMPLES="${examples_from_bin}")
# Optimising the parser of arguments would only lengthen the first build.
set_source_files_properties(cli/arguments.cpp PROPERTIES COMPILE_OPTIONS -O0 SKIP_PRECOMPILE_HEADERS ON)
set_target_properties(superlin_cli PROPERTIES OUTPUT_NAME superlin BUILD_WITH_INSTALL_RPATH ON
                      INSTALL_RPATH "$ORIGIN/../${CMAKE_INSTALL_LIBDIR}/superlin")
file(GLOB examples CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/examples/*.formula)
foreach(example ${examples})
  cmake_path(GET example FILENAME name)
  configure_file(${example} ${PROJECT_BINARY_DIR}/examples/${name} COPYONLY)
endforeach()

include(${PROJECT_SOURCE_DIR}/cmake/Mpi.cmake)
if(SUPERLIN_HAS_MPI)
  add_library(superlin_mpi MODULE mpi/communicator.cpp)
  target_link_libraries(superlin_mpi PRIVATE superlin_settings MPI::MPI_CXX)
  superlin_export_only(superlin_mpi superlin_join_communicator)
  add_dependencies(superlin_cli superlin_mpi)
endif()
