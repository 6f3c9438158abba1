# A relocatable prefix, and the .deb and .tar.gz that hold it.
include(CMakePackageConfigHelpers)
set(config_directory ${CMAKE_INSTALL_LIBDIR}/cmake/superlin)

install(TARGETS superlin EXPORT superlin)
install(EXPORT superlin NAMESPACE superlin:: FILE superlinConfig.cmake DESTINATION ${config_directory})
write_basic_package_version_file(${PROJECT_BINARY_DIR}/superlinConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/superlinConfigVersion.cmake DESTINATION ${config_directory})
install(DIRECTORY include/superlin TYPE INCLUDE)
install(DIRECTORY examples DESTINATION ${CMAKE_INSTALL_DATADIR}/superlin)
superlin_install_beside(${CMAKE_INSTALL_LIBDIR})
if(TARGET superlin_cli)
  install(TARGETS superlin_cli)
endif()

set(CPACK_GENERATOR TGZ DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The superlin developers")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
# The modules' libraries are optional, so they are not dependencies.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libc6, libstdc++6 (>= 12), zlib1g, libzip4 | libzip4t64 | libzip5")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS openmpi-bin)
include(CPack)
