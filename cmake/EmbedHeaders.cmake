# cmake -DROOT=... -DHEADERS=a,b -DOUT=... -P this: writes the headers' text as a C++ source.
string(REPLACE "," ";" headers ${HEADERS})
set(source "#include \"cuda/runtime/headers.hpp\"\nstatic constexpr superlin::gpu::Header kHeaders[] = {\n")
foreach(header ${headers})
  file(READ ${ROOT}/${header} text)
  string(APPEND source "{\"${header}\", R\"header(${text})header\"},\n")
endforeach()
string(APPEND source "};\nstd::span<const superlin::gpu::Header> superlin::gpu::device_headers() { return kHeaders; }\n")
file(WRITE ${OUT} "${source}")
