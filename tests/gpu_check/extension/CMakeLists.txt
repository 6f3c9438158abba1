# The Python extension for a second Python, against a library that is built already. The main build
# has one Python, which may not be that of the machine with the GPU.
cmake_minimum_required(VERSION 3.25)
project(superlin_extension CXX)
set(CMAKE_CXX_STANDARD 20)
file(REAL_PATH ../../.. PROJECT_SOURCE_DIR)

add_library(superlin::superlin SHARED IMPORTED)
set_target_properties(superlin::superlin PROPERTIES IMPORTED_LOCATION ${SUPERLIN_LIBRARY}
                      INTERFACE_INCLUDE_DIRECTORIES ${PROJECT_SOURCE_DIR}/include)
add_subdirectory(${PROJECT_SOURCE_DIR}/python python)
