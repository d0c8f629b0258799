// Tests whether two samples differ, and bootstraps each variable's contribution on several threads.
//
//     compare P FIRST SECOND
//
// The files hold rows of P numbers, with spaces between. The output is that of Python's
// bootstrap(hotelling(first, second), 10_000, rng=1).interval().
#include <qfcore.h>

#include <cstdio>
#include <fstream>
#include <future>
#include <iterator>
#include <stdexcept>
#include <string>
#include <vector>

using Numbers = std::vector<double>;

static void check(int status)
{
    if (status != QF_OK)
        throw std::runtime_error(qf_status_text(status));
}

static Numbers read_rows(const std::string &path, ptrdiff_t p)
{
    std::ifstream file(path);
    Numbers values{std::istream_iterator<double>(file), {}};
    if (!file.eof() || values.empty() || values.size() % p)
        throw std::runtime_error(path + " does not hold whole rows of numbers");
    return values;
}

static void compare(ptrdiff_t p, const Numbers &x, const Numbers &y)
{
    const ptrdiff_t n_x = x.size() / p, n_y = y.size() / p, block = 2500, count = 4 * block;
    const ptrdiff_t x_bounds[] = {0, n_x}, y_bounds[] = {0, n_y};
    Numbers mu(p), components(p), contributions(p), low(p), high(p), replicates(count * p);
    double statistic, pvalue;
    check(qf_hotelling(QF_HOTELLING, 1, p, x.data(), p, 1, x_bounds, y.data(), p, 1, y_bounds,
                       mu.data(), nullptr, components.data(), contributions.data(), &statistic,
                       &pvalue, nullptr, nullptr, nullptr, 0));

    // A replicate depends only on the key and its own number, so any thread may make it.
    uint64_t key[3];
    check(qf_key(1, key));
    std::vector<uint8_t> negative(count * p);
    std::vector<std::future<int>> blocks;
    for (ptrdiff_t first = 0; first < count; first += block)
        blocks.push_back(std::async(std::launch::async, [&, first] {
            return qf_bootstrap(QF_HOTELLING, p, n_x, x.data(), p, 1, n_y, y.data(), p, 1,
                                mu.data(), nullptr, key, first, block, &replicates[first * p],
                                &negative[first * p], nullptr, 0);
        }));
    for (auto &status : blocks)
        check(status.get());
    check(qf_interval(QF_MIRRORED, QF_CONTRIBUTIONS, 0.95, QF_HOTELLING, n_x + n_y, p,
                      contributions.data(), components.data(), count, replicates.data(), p, 1,
                      negative.data(), low.data(), high.data(), nullptr, nullptr, 0));

    std::printf("T2 = %.5g, p = %.3g\n", statistic, pvalue);
    std::printf("variable contribution        low       high\n");
    for (ptrdiff_t j = 0; j < p; j++)
        std::printf("%8td %12.4f %10.4f %10.4f\n", j + 1, contributions[j], low[j], high[j]);
}

int main(int argc, char **argv)
try {
    const ptrdiff_t p = argc == 4 ? std::stol(argv[1]) : 0;
    if (p < 1)
        throw std::runtime_error("usage: compare P FIRST SECOND");
    compare(p, read_rows(argv[2], p), read_rows(argv[3], p));
} catch (const std::exception &error) {
    std::fprintf(stderr, "compare: %s\n", error.what());
    return 1;
}
