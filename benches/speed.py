"""Each phase beside its peer. Times are of whole processes, with a warm cache and checksums verified."""

from pathlib import Path

import flint
import numpy as np
import tenseal

from harness import (DEFAULT_PRIME, RANDOM, Work, against, call, command, cpu_info, gaussian, race, remove,
                     require_product, row, serve_all, sh, size_of, target_header)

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


def serve(kernel: str = "", threads: int = 1, output: str = "response") -> Work:
    """Runs twice a turn. A virtual machine may take back memory that lay free during the peer's turn."""
    script = f"PRIVMUL_KERNEL={kernel} privmul --threads {threads} serve-compute lib/server-1.shard --query q/server-1.query -o {output}"
    work = command(script, output)
    return lambda: min(work(), work())


def against_flint(prime: int, name: str, targets: dict[str, float]) -> None:
    a, b = (flint.nmod_mat(matrix.tolist(), prime) for matrix in square_case(2048, prime))
    kernels = [kernel for kernel in targets if HAS[kernel]]
    peer, *times = race(call(lambda: a * b), *(serve(kernel, output=f"by-{kernel}") for kernel in kernels), rounds=4)
    if len({Path(f"by-{kernel}").read_bytes() for kernel in kernels}) > 1:
        raise RuntimeError("the kernels disagree")
    sh(serve_all(3) + "; privmul decode --ticket t r/* -o c.npy")
    if np.load("c.npy").ravel().tolist() != [int(entry) for entry in (a * b).entries()]:
        raise RuntimeError("privmul and FLINT disagree")
    for kernel, target in targets.items():
        work = f"`serve-compute` 2048³, {name}, one thread, {kernel or 'best kernel'}"
        if HAS[kernel]:
            against(work, times[kernels.index(kernel)], "FLINT", peer, at_least=target)
        else:
            row(work, "not measured", "", "", f"≥ {target:g}×")


def products() -> None:
    against_flint(DEFAULT_PRIME, "default prime", {"ifma": 8, "avx2": 2, "portable": 0.8})
    against_flint(2**31 - 1, "2³¹−1", {"": 4})
    against_flint(2**61 - 1, "2⁶¹−1", {"": 1.5})


def large_product() -> None:
    a, b = (matrix.astype(np.float64) for matrix in square_case(4096, DEFAULT_PRIME))
    blas, one, two = race(call(lambda: a @ b), serve(), serve(threads=2))
    work = "`serve-compute` 4096³, default prime, one thread, ifma"
    if HAS["ifma"]:
        against(work, one, "NumPy float64", blas, at_least=0.85)
    else:
        row(work, "not measured", "", "", "≥ 0.85×")
    against("the same, best kernel, two threads", two, "one thread", one, at_least=1.8)


def thin_queries() -> None:
    square_case(2048, DEFAULT_PRIME)
    seconds_a_row = race(command("privmul serve-compute lib/server-1.shard --query q/server-1.query -o response", "response"))[0] / 2048
    for index in range(32):
        gaussian(f"m/{index}.npy", 2048, 2048, np.float32)
    sh("privmul store m -n 3 -k 1 -o lib --force")
    scan = command("dd if=lib/server-1.shard of=/dev/null bs=256K")
    for rows in (1, 8, 64):
        a = gaussian("a.npy", rows, 2048)
        sh("privmul query --library lib --pick 7 --matrix a.npy --ticket t -o q")
        capped = "ulimit -d 524288; privmul serve-compute lib/server-1.shard --query q/server-1.query -o response"
        scanned, ours = race(scan, command(capped, "response"), rounds=7)
        sh(serve_all(3) + "; privmul decode --ticket t r/* -o c.npy")
        require_product("c.npy", a @ np.load("m/7.npy"))
        work = f"{rows}-row query on a 1 GiB shard, under `ulimit -d 524288`"
        if rows == 1:
            against(work, ours, "`dd` reading it", scanned, at_most=1)
        else:
            against(work, ours, "that scan plus the product", scanned + rows * seconds_a_row, at_most=1.5)


def store() -> None:
    for index in range(32):
        gaussian(f"m/{index}.npy", 2048, 2048, np.float32)
    ours = command("privmul store m -n 8 -k 2 -o lib", "lib", "plain")
    ours()
    peer = command(f"dd if=/dev/zero of=plain bs=1M count={size_of('lib/*') >> 20} conv=fsync", "lib", "plain")
    times = race(ours, peer, rounds=3)
    against("`store`, 32 float32 matrices of 2048², N = 8, K = 2", times[0], "`dd conv=fsync`", times[1], at_most=1.5)
    remove("m", "plain")


def copying(inputs: str, output_bytes: int) -> Work:
    """Reads the inputs and writes as many bytes as a phase does, and nothing else."""
    reading = f"for file in {inputs}; do dd if=$file of=/dev/null bs=256K; done"
    return command(f"{reading}; dd if=/dev/zero of=plain bs=256K count={output_bytes >> 18}", "plain")


def client() -> None:
    a, b = gaussian("a.npy", 4096, 4096), gaussian("b.npy", 4096, 4096)
    sh("privmul store b.npy -n 8 -k 2 -o lib --force")
    query = command("privmul query --library lib --pick 1 --matrix a.npy --ticket t -o q", "q", "t")
    query()
    ours, peer = race(query, copying("a.npy lib/library.json", size_of("q/*")))
    against("`query`, 4096², N = 8, K = 2", ours, "`dd` of its files", peer, at_most=2)
    sh(serve_all(8))
    ours, peer = race(command("privmul decode --ticket t r/* -o c.npy", "c.npy"), copying("r/*", a.nbytes))
    require_product("c.npy", a @ b)
    against("`decode` of its 8 responses", ours, "`dd` of its files", peer, at_most=2)


def homomorphic() -> None:
    a, library = gaussian("a.npy", 64, 384), [gaussian(f"six/{index}.npy", 384, 1536) for index in range(6)]
    sh("privmul store six -n 7 -k 2 -o lib --force")
    pipe = ("privmul query --library lib --pick 3 --matrix a.npy --ticket t -o - | "
            "privmul serve-compute lib/*.shard | privmul decode --ticket t -o c.npy")
    ours = race(command(pipe, "c.npy", "t"), rounds=9)[0]
    require_product("c.npy", a @ library[3])

    context = tenseal.context(tenseal.SCHEME_TYPE.CKKS, 8192, coeff_mod_bit_sizes=[60, 40, 40, 60])
    context.global_scale = 2**40
    context.generate_galois_keys()
    weights, results = tenseal.plain_tensor(library[3]), []
    peer = race(call(lambda: results.append(tenseal.ckks_vector(context, a[len(results)]).matmul(weights).decrypt())), rounds=3)[0]
    if np.abs(np.array(results) - a[:3] @ library[3]).max() > 1e-2:
        raise RuntimeError("TenSEAL's product is wrong")
    against("64×384 by one of six 384×1536, N = 7, K = 2, `query` to `decode`, per row", ours / 64, "TenSEAL CKKS", peer, at_least=1000)


def main() -> None:
    target_header()
    for part in (products, large_product, thin_queries, store, client, homomorphic):
        part()
        remove(*map(str, Path().iterdir()))
