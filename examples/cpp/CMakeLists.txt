# Build with: cmake -B build -DCMAKE_PREFIX_PATH=<prefix> && cmake --build build
cmake_minimum_required(VERSION 3.16)
project(compare CXX)

find_package(qfcore 0.1 REQUIRED)
find_package(Threads REQUIRED)

add_executable(compare compare.cpp)
target_compile_features(compare PRIVATE cxx_std_17)
# With qfcore::static, the program needs only LAPACK when it runs.
target_link_libraries(compare PRIVATE qfcore::qfcore Threads::Threads)
