import com.sun.net.httpserver.HttpServer;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;

/** Holds one order a line of a file on its heap, and serves them at /?1,2,3. Each reply is garbage to collect. */
public class Orders {
    public static void main(String[] arguments) throws Exception {
        Map<Integer, String> orders = new HashMap<>();
        try (var lines = Files.lines(Path.of(arguments[1]))) {
            lines.forEach(line -> orders.put(orders.size(), line));
        }
        var server = HttpServer.create(new InetSocketAddress(Integer.parseInt(arguments[0])), 0);
        server.createContext("/", exchange -> {
            var reply = new StringBuilder();
            for (String id : exchange.getRequestURI().getQuery().split(",")) {
                reply.append(orders.get(Integer.valueOf(id))).append('\n');
            }
            byte[] body = reply.toString().getBytes(StandardCharsets.UTF_8);
            exchange.sendResponseHeaders(200, body.length);
            try (var output = exchange.getResponseBody()) {
                output.write(body);
            }
        });
        server.start();
        System.out.println("ready");
    }
}
