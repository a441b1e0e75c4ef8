// The live page's side of the protocol, which docs/live-service.md describes.

/** The key goes as a subprotocol, since an address would end up in logs. */
function openSocket(path, query) {
  const url = new URL(`${path}?${new URLSearchParams(query)}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const hex = keyBytes().map((byte) => byte.toString(16).padStart(2, "0")).join("");
  return new WebSocket(url, hex ? ["sqi-ml", `key.${hex}`] : ["sqi-ml"]);
}

/** Send a recording a second at a time, each once it is due and the one before is answered. */
function sendInTime(socket, { fs, acc_fs: accFs, ppg, acc }, speed) {
  let second = 0, dueMs = 0;
  const part = (samples, rate) => samples.slice(Math.round(second * rate), Math.round((second + 1) * rate));
  const sendNext = () => {
    if (socket.readyState !== WebSocket.OPEN) return;
    const end = Math.round((second + 1) * fs) >= ppg.length;
    socket.send(JSON.stringify({ ppg: part(ppg, fs), acc: part(acc, accFs), end }));
    second += 1;
    // After a pause, as in a hidden tab, the replay goes on from there and does not race.
    dueMs = Math.max(dueMs, performance.now() - 1000) + 1000 / speed();
  };
  socket.addEventListener("open", () => {
    dueMs = performance.now();
    sendNext();
  });
  socket.addEventListener("message", () => setTimeout(sendNext, dueMs - performance.now()));
}
