"""Each phase beside its peer. Times are of whole processes, with a warm cache and checksums verified."""

from pathlib import Path

import flint
import numpy as np
import tenseal

from harness import (DEFAULT_PRIME, RANDOM, Work, call, command, compare, comparison_header, cpu_info, gaussian, in_both,
                     medians, remove, require_product, serve_all, sh, size_of)

FLAGS: list[str] = cpu_info("flags").split()
HAS: dict[str, bool] = {"ifma": "avx512ifma" in FLAGS, "avx2": "avx2" in FLAGS, "portable": True, "": True}


def square_case(size: int, prime: int) -> tuple[np.ndarray, np.ndarray]:
    """With K = 1 and no split, a server multiplies two size × size matrices of residues."""
    a, b = RANDOM.integers(0, prime, (2, size, size))
    np.save("a.npy", a)
    np.save("b.npy", b)
    sh(f"privmul store b.npy -n 3 -k 1 --modular --prime {prime} -o lib --force")
    sh("privmul query --library lib --pick 1 --matrix a.npy --ticket t -o q")
    return a, b


def serve(kernel: str = "", threads: int = 1, output: str = "response") -> list[Work]:
    """Runs twice a turn. A virtual machine may take back memory that lay free during the peer's turn."""
    script = f"PRIVMUL_KERNEL={kernel} privmul --threads {threads} serve-compute lib/server-1.shard --query q/server-1.query -o {output}"
    return [second_of_two(work) for work in in_both(script, output)]


def second_of_two(work: Work) -> Work:
    return lambda: [work(), work()][1]


def against_flint(prime: int, name: str, wanted: list[str]) -> None:
    a, b = (flint.nmod_mat(matrix.tolist(), prime) for matrix in square_case(2048, prime))
    kernels = [kernel for kernel in wanted if HAS[kernel]]
    peer, *times = medians(call(lambda: a * b), *(work for kernel in kernels for work in serve(kernel, output=f"by-{kernel}")))
    if len({Path(f"by-{kernel}").read_bytes() for kernel in kernels}) > 1:
        raise RuntimeError("the kernels disagree")
    sh(serve_all(3) + "; privmul decode --ticket t r/* -o c.npy")
    if np.load("c.npy").ravel().tolist() != [int(entry) for entry in (a * b).entries()]:
        raise RuntimeError("privmul and FLINT disagree")
    for kernel, old, ours in zip(kernels, times[::2], times[1::2]):
        compare(f"`serve-compute` 2048³, {name}, one thread, {kernel or 'best kernel'}", ours, "FLINT", peer, released=old)


def products() -> None:
    against_flint(DEFAULT_PRIME, "default prime", ["ifma", "avx2", "portable"])
    against_flint(65521, "65521", [""])
    against_flint(2**31 - 1, "2³¹−1", [""])
    against_flint(2**61 - 1, "2⁶¹−1", [""])


def large_product() -> None:
    square_case(4096, DEFAULT_PRIME)
    one, old, two = medians(serve()[1], *serve(threads=2), rounds=3)
    compare("`serve-compute` 4096³, default prime, two threads", two, "one thread", one, released=old)


def thin_queries() -> None:
    for index in range(32):
        gaussian(f"m/{index}.npy", 2048, 2048, np.float32)
    sh("privmul store m -n 3 -k 1 -o lib --force")
    scan = command("dd if=lib/server-1.shard of=/dev/null bs=256K")
    for rows in (1, 8, 64):
        a = gaussian("a.npy", rows, 2048)
        sh("privmul query --library lib --pick 7 --matrix a.npy --ticket t -o q")
        capped = "ulimit -d 524288; privmul serve-compute lib/server-1.shard --query q/server-1.query -o response"
        scanned, old, ours = medians(scan, *in_both(capped, "response"), rounds=15)
        sh(serve_all(3) + "; privmul decode --ticket t r/* -o c.npy")
        require_product("c.npy", a @ np.load("m/7.npy"))
        compare(f"{rows}-row query on a 1 GiB shard, under `ulimit -d 524288`", ours, "`dd` reading it", scanned, True, old)


def store() -> None:
    for index in range(32):
        gaussian(f"m/{index}.npy", 2048, 2048, np.float32)
    storing = in_both("privmul store m -n 8 -k 2 -o lib", "lib", "plain")
    storing[1]()
    peer = command(f"dd if=/dev/zero of=plain bs=1M count={size_of('lib/*') >> 20} conv=fsync", "lib", "plain")
    old, ours, plain = medians(*storing, peer)
    compare("`store`, 32 float32 matrices of 2048², N = 8, K = 2", ours, "`dd conv=fsync`", plain, True, old)
    remove("m", "plain")


def copying(inputs: str, output_bytes: int) -> Work:
    """Reads the inputs and writes as many bytes as a phase does, and nothing else."""
    reading = f"for file in {inputs}; do dd if=$file of=/dev/null bs=256K; done"
    return command(f"{reading}; dd if=/dev/zero of=plain bs=256K count={output_bytes >> 18}", "plain")


def client() -> None:
    a, b = gaussian("a.npy", 4096, 4096), gaussian("b.npy", 4096, 4096)
    sh("privmul store b.npy -n 8 -k 2 -o lib --force")
    query = in_both("privmul query --library lib --pick 1 --matrix a.npy --ticket t -o q", "q", "t")
    query[1]()
    old, ours, peer = medians(*query, copying("a.npy lib/library.json", size_of("q/*")), rounds=11)
    compare("`query`, 4096², N = 8, K = 2", ours, "`dd` of its files", peer, True, old)
    sh(serve_all(8))
    old, ours, peer = medians(*in_both("privmul decode --ticket t r/* -o c.npy", "c.npy"), copying("r/*", a.nbytes), rounds=11)
    require_product("c.npy", a @ b)
    compare("`decode` of its 8 responses", ours, "`dd` of its files", peer, True, old)


def homomorphic() -> None:
    a, library = gaussian("a.npy", 64, 384), [gaussian(f"six/{index}.npy", 384, 1536) for index in range(6)]
    sh("privmul store six -n 7 -k 2 -o lib --force")
    pipe = ("privmul query --library lib --pick 3 --matrix a.npy --ticket t -o - | "
            "privmul serve-compute lib/*.shard | privmul decode --ticket t -o c.npy")
    old, ours = medians(*in_both(pipe, "c.npy", "t"), rounds=21)
    require_product("c.npy", a @ library[3])

    context = tenseal.context(tenseal.SCHEME_TYPE.CKKS, 8192, coeff_mod_bit_sizes=[60, 40, 40, 60])
    context.global_scale = 2**40
    context.generate_galois_keys()
    weights, results = tenseal.plain_tensor(library[3]), []
    peer = medians(call(lambda: results.append(tenseal.ckks_vector(context, a[len(results)]).matmul(weights).decrypt())), rounds=3)[0]
    if np.abs(np.array(results) - a[:3] @ library[3]).max() > 1e-2:
        raise RuntimeError("TenSEAL's product is wrong")
    compare("64×384 by one of six 384×1536, N = 7, K = 2, `query` to `decode`, per row", ours / 64, "TenSEAL CKKS", peer, released=old / 64)


def main() -> None:
    comparison_header(with_release=True)
    for part in (products, large_product, thin_queries, store, client, homomorphic):
        part()
        remove(*map(str, Path().iterdir()))
