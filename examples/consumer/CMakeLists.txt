# A project of its own that uses superlin: installed, or with -DSUPERLIN_GIT=URL fetched and built.
cmake_minimum_required(VERSION 3.25)
project(consumer CXX)

if(SUPERLIN_GIT)
  include(FetchContent)
  FetchContent_Declare(superlin GIT_REPOSITORY ${SUPERLIN_GIT} GIT_TAG HEAD)
  FetchContent_MakeAvailable(superlin)
else()
  find_package(superlin 0.1 REQUIRED)
endif()

add_executable(consumer main.cpp)
target_link_libraries(consumer PRIVATE superlin::superlin)
