import com.sun.net.httpserver.HttpServer;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;

/** The order service in Java. Its arguments are a port and a file of orders. */
public class Orders {
    record Order(int number, String status, String email, String document) {}

    public static void main(String[] arguments) throws Exception {
        Map<Integer, Order> orders = new HashMap<>();
        try (var lines = Files.lines(Path.of(arguments[1]))) {
            lines.map(line -> line.split("\t")).forEach(fields -> {
                var order = new Order(Integer.parseInt(fields[0]), fields[1], fields[2], fields[3]);
                orders.put(order.number(), order);
            });
        }
        var server = HttpServer.create(new InetSocketAddress(Integer.parseInt(arguments[0])), 0);
        server.createContext("/", exchange -> {
            var reply = new StringBuilder();
            for (String number : exchange.getRequestURI().getQuery().split(",")) {
                reply.append(orders.get(Integer.valueOf(number)).document()).append('\n');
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
